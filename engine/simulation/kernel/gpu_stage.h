// What one GPU thread does in one launch: a stage of one path, or its adjoint. backends/cuda.py defines KIND and
// FACTORS. The arrays that a thread writes are [row, path], so neighbouring threads touch neighbouring addresses.
// They are `__restrict__`, which lets a load from any other array pass a store to them.

// Each path has rows of its own to add to, so there is no race, and the sums keep their order.
template <class T>
struct GpuSink {
    Rows<T> tracked_bar, constants_bar, volatility_bar, shocks_bar;
    int volatility_width;
    bool wants_volatility, by_scales, wants_shocks;

    KERNEL void tracked(int slot, T value) const { tracked_bar[slot] += value; }
    KERNEL void step_constant(int k, T value) const { constants_bar[k] = value; }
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

// Stage 0 copies the path's `start`, and every later one takes a step. Then the stage's payoffs run.
//
// A thread is one path in one market. The markets share the draws, and each has its own block of outputs, so the rows
// of those two are `path_count` apart, and the others' `stride`.
template <class T>
KERNEL void run_stage(const PlanTerms<T>& plan, const Instructions<T>& program, int stage, const T* start,
                      int state_count, long long path_count, long long stride, const T* __restrict__ draws,
                      T* __restrict__ state, T* __restrict__ tape, T* __restrict__ registers, T* __restrict__ outputs) {
    const Paths<T> paths = {{state, stride}, {draws, path_count}, {tape, stride}};
    if (stage == 0) {
        for (int row = 0; row < state_count; ++row) paths.state[row] = start[row];
    } else {
        T scratch[SCRATCH_A_FACTOR * FACTORS];
        const StepTerms<T> terms = terms_at(plan, stage, FACTORS);
        if constexpr (KIND == JUMPS) step_jumps(paths, terms);
        step<DIFFUSION>(paths, KIND == JUMPS ? after_jumps(terms) : terms, FACTORS, scratch);
    }
    const Rows<const T> motion = {&paths.draws[stage * plan.motions], path_count};
    const auto emit = [&](int output, T value) { outputs[output * path_count] = value; };
    run_payoffs(program, paths.state, motion, Rows<T>{registers, stride}, emit);
}

// `shocks_bar` is null, or the rows [step, factor] for the derivatives by the shocks. `payoff` is the path's value.
template <class T>
KERNEL void run_stage_adjoint(const PlanTerms<T>& plan, const Instructions<T>& program, int stage, int volatility_width,
                              bool by_scales, long long stride, T payoff, const T* __restrict__ draws,
                              T* __restrict__ state, T* __restrict__ tape, T* __restrict__ registers,
                              T* __restrict__ shocks_bar, T* __restrict__ state_bar, T* __restrict__ registers_bar,
                              T* __restrict__ tracked_bar, T* __restrict__ constants_bar,
                              T* __restrict__ volatility_bar) {
    const Paths<T> paths = {{state, stride}, {draws, stride}, {tape, stride}};
    const Rows<T> state_bar_rows = {state_bar, stride};
    GpuSink<T> sink = {{tracked_bar, stride},
                       {constants_bar, stride},
                       {volatility_bar, stride},
                       {shocks_bar, stride},
                       volatility_width,
                       volatility_width > 0,
                       by_scales,
                       shocks_bar != nullptr};
    run_payoffs_adjoint(program, paths.state, Rows<T>{registers, stride}, Rows<T>{registers_bar, stride},
                        state_bar_rows, T(1), sink);
    if (stage == 0) return;
    const int step = stage - 1;
    if ((KIND == STOCHASTIC || KIND == JUMPS) && sink.wants_volatility && !by_scales)
        sink.constants_bar.first += step * SWEPT_CONSTANTS * stride;
    if (sink.wants_shocks) {
        sink.shocks_bar.first += step * FACTORS * stride;
        EACH_FACTOR(f, FACTORS) sink.shocks_bar[f] = 0;
    }
    T scratch[SCRATCH_A_FACTOR * FACTORS];
    const StepTerms<T> terms = terms_at(plan, stage, FACTORS);
    step_adjoint<DIFFUSION>(paths, state_bar_rows, KIND == JUMPS ? after_jumps(terms) : terms, FACTORS, scratch, sink);
    if constexpr (KIND == JUMPS) step_jumps_adjoint(paths, state_bar_rows, terms, payoff, T(1), sink);
}
