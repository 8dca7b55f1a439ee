// What one GPU thread does in one launch: one part's step of one path, or its adjoint. backends/cuda.py defines KIND,
// FACTORS and IS_CONVERTED. The arrays that a thread writes are [row, path], so neighbouring threads touch neighbouring
// addresses. They are `__restrict__`, which lets a load from any other array pass a store to them.

// Each path has rows of its own to add to, so there is no race, and the sums keep their order.
template <class T>
struct GpuSink {
    Rows<T> tracked_bar, constants_bar, volatility_bar, couplings_bar, shocks_bar;
    int volatility_width;
    bool wants_volatility, by_scales, wants_shocks;

    KERNEL void tracked(int slot, T value) const { tracked_bar[slot] += value; }
    KERNEL void step_constant(int k, T value) const { constants_bar[k] = value; }
    KERNEL void coupling(int column, T value) const { couplings_bar[column] = value; }
    KERNEL void loading(int i, int f, T value, T weight) const { add(i, f, value * weight); }
    KERNEL void folded_loading(int i, int f, T value, T weight) const { loading(i, f, value, weight); }
    KERNEL void shock(int f, T value) const { shocks_bar[f] += value; }
    KERNEL void skew(int i, T value) const { add(i, FACTORS, value); }
    KERNEL void jump(int i, int column, T value) const { add(i, FACTORS + column, value); }
    KERNEL void spline(int i, T cell, const T* values) const {
        UNROLL
        for (int k = 0; k < 3; ++k) add(i, FACTORS + int(cell) + k, values[k]);
    }
    KERNEL void add(int i, int column, T value) const { volatility_bar[i * volatility_width + column] += value; }
};

constexpr int DIFFUSION = KIND == JUMPS ? GAUSSIAN : KIND;

// Stage 0 copies the path's `start`, and every later one takes a step. Then the stage's payoffs run, in the
// launch of the last part that steps. The other parts' launches have no instructions.
//
// A thread is one path in one market. The markets share the draws, and each has its own block of outputs, so the rows
// of those two are `path_count` apart, and the others' `stride`.
template <class T>
KERNEL void run_stage(const PartTerms<T>& part, const Instructions<T>& program, int stage, const T* start,
                      int state_count, int first_row, long long path_count, long long stride,
                      const T* __restrict__ draws, T* __restrict__ state, T* __restrict__ tape,
                      T* __restrict__ registers, T* __restrict__ outputs) {
    const Rows<T> whole_state = {state, stride};
    const Paths<T> paths = {whole_state.from(first_row), {draws, path_count}, {tape, stride}};
    if (stage == 0) {
        for (int row = 0; row < state_count; ++row) whole_state[row] = start[row];
    } else {
        T scratch[SCRATCH_A_FACTOR * FACTORS];
        const StepTerms<T> terms = terms_at(part, stage, FACTORS);
        if constexpr (IS_CONVERTED) step_exchange(paths, terms, FACTORS);
        if constexpr (KIND == JUMPS) step_jumps(paths, terms);
        step<DIFFUSION>(paths, KIND == JUMPS ? after_jumps(terms) : terms, FACTORS, scratch);
    }
    const Rows<const T> motion = {&paths.draws[stage * part.motions], path_count};
    const auto emit = [&](int output, T value) { outputs[output * path_count] = value; };
    run_payoffs(program, whole_state, motion, Rows<T>{registers, stride}, emit);
}

// `shocks_bar` is null, or the rows [step, factor] for the derivatives by the shocks. `payoff` is the path's value.
template <class T>
KERNEL void run_stage_adjoint(const PartTerms<T>& part, const Instructions<T>& program, int stage, int first_row,
                              int volatility_width, bool by_scales, bool sweeps_couplings, long long stride, T payoff,
                              const T* __restrict__ draws, T* __restrict__ state, T* __restrict__ tape,
                              T* __restrict__ registers, T* __restrict__ shocks_bar, T* __restrict__ state_bar,
                              T* __restrict__ registers_bar, T* __restrict__ tracked_bar, T* __restrict__ constants_bar,
                              T* __restrict__ volatility_bar, T* __restrict__ couplings_bar) {
    const Rows<T> whole_state = {state, stride}, whole_state_bar = {state_bar, stride};
    const Paths<T> paths = {whole_state.from(first_row), {draws, stride}, {tape, stride}};
    const Rows<T> state_bar_rows = whole_state_bar.from(first_row);
    GpuSink<T> sink = {
        {tracked_bar, stride}, {constants_bar, stride}, {volatility_bar, stride}, {couplings_bar, stride},
        {shocks_bar, stride},  volatility_width,        volatility_width > 0,     by_scales,
        shocks_bar != nullptr};
    run_payoffs_adjoint(program, whole_state, Rows<T>{registers, stride}, Rows<T>{registers_bar, stride},
                        whole_state_bar, T(1), sink);
    if (stage == 0) return;
    const int step = stage - 1;
    if ((KIND == STOCHASTIC || KIND == JUMPS) && sink.wants_volatility && !by_scales)
        sink.constants_bar.first += step * SWEPT_CONSTANTS * stride;
    if (sink.wants_shocks) {
        sink.shocks_bar.first += step * FACTORS * stride;
        EACH_FACTOR(f, FACTORS) sink.shocks_bar[f] = 0;
    }
    T scratch[SCRATCH_A_FACTOR * FACTORS];
    const StepTerms<T> terms = terms_at(part, stage, FACTORS);
    if constexpr (IS_CONVERTED) {
        couple_shocks(paths, terms, FACTORS);
        sink.wants_shocks = sweeps_couplings;
        sink.shocks_bar = state_bar_rows.from(terms.shock_row(0));
        sink.couplings_bar = sink.couplings_bar.from(sweeps_couplings * step * coupling_width(part.motions, FACTORS));
    }
    step_adjoint<DIFFUSION>(paths, state_bar_rows, KIND == JUMPS ? after_jumps(terms) : terms, FACTORS, scratch, sink);
    if constexpr (KIND == JUMPS) step_jumps_adjoint(paths, state_bar_rows, terms, payoff, T(1), sink);
    if (IS_CONVERTED && sweeps_couplings) step_exchange_adjoint(paths, state_bar_rows, terms, FACTORS, sink);
}
