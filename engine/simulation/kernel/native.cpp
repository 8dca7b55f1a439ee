// The native back end: takes one vector of paths at a time from its draws to its payoffs, and through the adjoint,
// within the CPU's cache. It is built once for each instruction set, and called through ctypes, which
// releases the GIL.

#include <algorithm>
#include <new>
#include <utility>
#include <vector>

// Each needs those before it.
#include "lanes.h"
#include "draws.h"
#include "series.h"
#include "terms.h"
#include "fitted.h"
#include "payoff.h"
#include "diffusion.h"
#include "variance.h"
#include "step.h"
#include "step_adjoint.h"
#include "jumps.h"
#include "swap_step.h"
#include "exchange.h"

namespace {

// One part of a plan. It mirrors _Part in backends/native.py, and part.py describes the arrays.
template <class T>
struct Part {
    const T *pseudo_roots, *root_lengths, *step_constants, *forward_constants, *smile_table, *count_thresholds;
    const T* couplings;
    const int* stages;
    MarketStrides strides;
    double ceiling, power;
    int diffusion, factors, steps, corrector, forward_count, table_width, threshold_count, first_row, first_motion;
    int first_noise, exchange_row, volatility_width, by_scales, sweeps_couplings, sweeps_constants;
    int states_result, constants_result, volatility_result, couplings_result;  // where its derivatives start
};

// One chunk of a plan. It mirrors _Job in backends/native.py, and plan.py describes the arrays.
template <class T>
struct Job {
    const T *starts, *bridge_weights, *reflections, *quantile, *constants, *inputs;
    const int *bridge_nodes, *code, *code_bounds, *lists;
    const unsigned *directions, *keys;
    const Part<T>* parts;
    double* results;  // [replicate, result] of sums, or [market, output, path]
    long long starts_stride, inputs_stride;
    int motions, noises, steps, state_count, register_count, output_count, result_count, per_path, tape_rows;
    int tracked_count, first_tracked_result, shock_outputs, market_count, factors, part_count, reflection_count;
    int start_count, sobol_dimensions, first_replicate, replicates, first_point, points;
};

// A sum over paths, kept as one register of partial sums. It is float64 at any precision.
struct Total {
    using Doubles = Vector<double, REGISTER_BYTES / sizeof(double)>::type;
    Doubles sum;

    // Returns the sum, and starts again from 0.
    KERNEL double take() {
        const Doubles partial_sums = std::exchange(sum, Doubles{});
        double total = 0;
        for (unsigned j = 0; j < sizeof(Doubles) / sizeof(double); ++j) total += partial_sums[j];
        return total;
    }

    template <class T, int N>
    KERNEL void add(const typename Lane<T, N>::Part& part) {
        typename Vector<T, REGISTER_BYTES / sizeof(double)>::type pieces[sizeof(double) / sizeof(T)];
        __builtin_memcpy(pieces, &part, sizeof(part));
        for (const auto& piece : pieces) sum += __builtin_convertvector(piece, Doubles);
    }

    template <class T, int N>
    KERNEL void add(const Lane<T, N>& value, T weight) {
        add<T, N>(lane_fold(value) * weight);
    }
};

// Where the adjoint adds up its derivatives: see step_adjoint.h, and `ResultLayout` in plan.py for their order.
template <class T, class V>
struct Sink {
    Total *tracked_bar, *constants_bar, *volatility_bar, *couplings_bar;
    V* shocks_bar;
    int factors, volatility_width;
    bool wants_volatility, by_scales, wants_shocks;

    KERNEL void tracked(int slot, const V& value) const { tracked_bar[slot].add(value, T(1)); }
    KERNEL void step_constant(int k, const V& value) const { constants_bar[k].add(value, T(1)); }
    KERNEL void coupling(int column, const V& value) const { couplings_bar[column].add(value, T(1)); }
    KERNEL void loading(int i, int f, const V& value, T weight) const { row(i)[f].add(value, weight); }
    KERNEL void folded_loading(int i, int f, const typename V::Part& value, T weight) const {
        row(i)[f].template add<T, V::size / PARTS>(value * weight);
    }
    KERNEL void shock(int f, const V& value) const { shocks_bar[f] = shocks_bar[f] + value; }
    KERNEL void skew(int i, const V& value) const { row(i)[factors].add(value, T(1)); }
    KERNEL void jump(int i, int column, const V& value) const { row(i)[factors + column].add(value, T(1)); }
    void spline(int i, const V& cell, const V* values) const {
        Total* coefficients_bar = row(i) + factors;
        for (int lane = 0; lane < V::size; ++lane)
            for (int k = 0; k < 3; ++k) coefficients_bar[int(cell[lane]) + k].sum[0] += values[k][lane];
    }
    KERNEL Total* row(int i) const { return volatility_bar + i * volatility_width; }
};

// One vector of paths' memory. Only plain pointers are passed, so that every stride is known to be 1.
template <class V>
struct Lanes {
    V *state, *draws, *tape, *scratch, *state_bar;

    KERNEL Paths<V> paths() const { return {{state, 1}, {draws, 1}, {tape, 1}}; }
};

// Factors is 0 where the count is known only at run time.
template <int Kind, int Factors, class T, class V>
[[gnu::noinline]] void step_lanes(const Lanes<V>& lanes, const StepTerms<T> terms, int factors) {
    V local[SCRATCH_A_FACTOR * Factors + 1];
    step<Kind>(lanes.paths(), terms, Factors ? Factors : factors, Factors ? local : lanes.scratch);
}

template <int Kind, int Factors, class T, class V>
[[gnu::noinline]] void step_lanes_adjoint(const Lanes<V>& lanes, const StepTerms<T> terms, Sink<T, V> sink) {
    V local[SCRATCH_A_FACTOR * Factors + 1];
    if (Factors) sink.factors = Factors;
    step_adjoint<Kind>(lanes.paths(), Rows<V>{lanes.state_bar, 1}, terms, sink.factors, Factors ? local : lanes.scratch,
                       sink);
}

template <class T, class V>
[[gnu::noinline]] void jump_lanes(const Lanes<V>& lanes, const StepTerms<T> terms) {
    step_jumps(lanes.paths(), terms);
}

template <class T, class V>
[[gnu::noinline]] void jump_lanes_adjoint(const Lanes<V>& lanes, const StepTerms<T> terms, const V& payoff,
                                          const V& seed, Sink<T, V> sink) {
    step_jumps_adjoint(lanes.paths(), Rows<V>{lanes.state_bar, 1}, terms, payoff, seed, sink);
}

template <class T, class V>
[[gnu::noinline]] void exchange_lanes(const Lanes<V>& lanes, const StepTerms<T> terms, int factors) {
    step_exchange(lanes.paths(), terms, factors);
}

// Apart from its caller, whose many variables would push the loop's own out of the CPU's registers.
template <class T, class V, class Emit>
[[gnu::noinline]] void pay_lanes(const Instructions<T> program, V* state, const V* motion, V* registers,
                                 const Emit& emit) {
    run_payoffs(program, Rows<V>{state, 1}, Rows<const V>{motion, 1}, Rows<V>{registers, 1}, emit);
}

template <class T, class V>
[[gnu::noinline]] void pay_lanes_adjoint(const Instructions<T> program, V* state, V* registers, V* registers_bar,
                                         V* state_bar, const V& seed, const Sink<T, V> sink) {
    run_payoffs_adjoint(program, Rows<V>{state, 1}, Rows<V>{registers, 1}, Rows<V>{registers_bar, 1},
                        Rows<V>{state_bar, 1}, seed, sink);
}

// Only the commonest steps are unrolled over their factors: each copy lengthens the build.
template <class T, class V>
auto stepper_for(int diffusion, int factors) {
    switch (diffusion) {
        case JUMPS:
        case GAUSSIAN: return factors == 3 ? step_lanes<GAUSSIAN, 3, T, V> : step_lanes<GAUSSIAN, 0, T, V>;
        case STOCHASTIC: return factors == 3 ? step_lanes<STOCHASTIC, 3, T, V> : step_lanes<STOCHASTIC, 0, T, V>;
        case LOCAL: return step_lanes<LOCAL, 0, T, V>;
        case SWAP_RATES: return step_lanes<SWAP_RATES, 0, T, V>;
    }
    switch (factors) {
        case 1: return step_lanes<SHIFTED, 1, T, V>;
        case 2: return step_lanes<SHIFTED, 2, T, V>;
        case 3: return step_lanes<SHIFTED, 3, T, V>;
        default: return step_lanes<SHIFTED, 0, T, V>;
    }
}

template <class T, class V>
auto adjoint_stepper_for(int diffusion, int factors) {
    switch (diffusion) {
        case JUMPS:
        case GAUSSIAN:
            return factors == 3 ? step_lanes_adjoint<GAUSSIAN, 3, T, V> : step_lanes_adjoint<GAUSSIAN, 0, T, V>;
        case STOCHASTIC: return step_lanes_adjoint<STOCHASTIC, 0, T, V>;
        case LOCAL: return step_lanes_adjoint<LOCAL, 0, T, V>;
        case SWAP_RATES: return step_lanes_adjoint<SWAP_RATES, 0, T, V>;
    }
    switch (factors) {
        case 1: return step_lanes_adjoint<SHIFTED, 1, T, V>;
        case 3: return step_lanes_adjoint<SHIFTED, 3, T, V>;
        default: return step_lanes_adjoint<SHIFTED, 0, T, V>;
    }
}

template <class T>
class Simulation {
    static constexpr int N = REGISTER_BYTES / sizeof(T);
    using V = Lane<T, N>;
    using U = Lane<unsigned, N>;

    const Job<T>& job;
    // What steps one part.
    struct Stepper {
        const Part<T>& part;
        PartTerms<T> first_market, market;  // the second is that of the market being run
        Lanes<V> lanes;
        decltype(stepper_for<T, V>(0, 0)) step;
        decltype(adjoint_stepper_for<T, V>(0, 0)) step_adjoint;
    };
    std::vector<Stepper> steppers;
    std::vector<V> state, draws, tape, registers, scratch, state_bar, registers_bar, shocks_bar;
    std::vector<Total> totals;
    std::vector<Scramble> scrambles;
    // A Sobol coordinate is linear in its point's bits, so these, of the last vector of points drawn, become the next's
    // by one scalar XOR.
    std::vector<U> lane_sobol;
    U lane_numbers = 0u;
    int last_base = 0;
    V swept_output = T(0);  // the one that an adjoint differentiates

    void draw(const unsigned* key, int base) {
        constexpr int LANE_BITS = __builtin_ctz(V::size);
        const unsigned changed = (base ^ std::exchange(last_base, base)) >> LANE_BITS;
        const auto bits_of = [&](int d) INLINED {
            if (d >= job.sobol_dimensions) return pseudo_bits(key, lane_numbers + unsigned(base), d);
            lane_sobol[d] = lane_sobol[d] ^ sobol_reversed(job.directions + d * SOBOL_BITS + LANE_BITS, changed);
            return scrambled_bits(lane_sobol[d], scrambles[d]);
        };
        const MotionTerms<T> terms = {job.bridge_nodes, job.bridge_weights, job.reflections, job.reflection_count,
                                      job.steps,        job.motions,        job.noises};
        build_motion(draws.data(), 1, terms, job.quantile, bits_of);
    }

    Stepper stepper_of(const Part<T>& part) {
        const PartTerms<T> terms = {
            part.pseudo_roots,     part.root_lengths, part.step_constants, part.forward_constants, part.smile_table,
            part.count_thresholds, part.couplings,    part.stages,         T(part.ceiling),        T(part.power),
            part.forward_count,    job.steps,         job.motions,         part.table_width,       part.threshold_count,
            part.first_motion,     part.first_noise,  part.exchange_row,   part.corrector != 0};
        const Lanes<V> lanes = {state.data() + part.first_row, draws.data(), job.tape_rows ? tape.data() : nullptr,
                                scratch.data(), state_bar.data() + part.first_row};
        return {part,
                terms,
                terms,
                lanes,
                stepper_for<T, V>(part.diffusion, part.factors),
                adjoint_stepper_for<T, V>(part.diffusion, part.factors)};
    }

    Instructions<T> instructions(int stage, int market = 0) const {
        const T* inputs = job.inputs + market * job.inputs_stride;
        const Program<T> program = {job.code, job.lists, job.constants, inputs, job.tracked_count};
        return {program, job.code_bounds[stage], job.code_bounds[stage + 1]};
    }

    // A vector of points of one of the chunk's replicates. Only the lanes first <= lane < end are paths of the chunk.
    struct Batch {
        int replicate, base, first, end;
    };

    KERNEL void emit(const Batch& batch, int output, const V& value) {
        if (job.per_path) {
            double* row = job.results + (std::size_t(output) * job.replicates + batch.replicate) * job.points;
            row += batch.base - job.first_point;
            if (std::is_same_v<T, double> && batch.end - batch.first == V::size) {
                EACH_PART(__builtin_memcpy(row + k * N, &value.part[k], sizeof(value.part[k])))
            } else {
                for (int lane = batch.first; lane < batch.end; ++lane) row[lane] = value[lane];
            }
        } else if (batch.end - batch.first < V::size) {
            for (int lane = batch.first; lane < batch.end; ++lane) totals[output].sum[0] += value[lane];
        } else {
            EACH_PART(totals[output].template add<T, N>(value.part[k]))
        }
    }

    void run_forward(const Batch& batch, int market) {
        const int first_output = market * job.output_count;
        const auto emit_output = [&](int output, const V& value) {
            emit(batch, first_output + output, value);
            if (output == job.output_count - job.shock_outputs - 1) swept_output = value;
        };
        const std::size_t start_row = job.start_count > 1 ? job.first_replicate + batch.replicate : 0;
        const T* start = job.starts + market * job.starts_stride + start_row * job.state_count;
        for (int i = 0; i < job.state_count; ++i) state[i] = start[i];
        for (Stepper& stepper : steppers)
            stepper.market = in_market(stepper.first_market, stepper.part.strides, market);
        for (int stage = 0; stage <= job.steps; ++stage) {
            for (const Stepper& stepper : steppers)
                if (stage > 0 && stage <= stepper.part.steps) step_part(stepper, stage);
            const V* motion = draws.data() + stage * job.motions;
            pay_lanes(instructions(stage, market), state.data(), motion, registers.data(), emit_output);
        }
    }

    KERNEL void step_part(const Stepper& stepper, int stage) {
        const Part<T>& part = stepper.part;
        const StepTerms<T> terms = terms_at(stepper.market, stage, part.factors);
        if (part.exchange_row) exchange_lanes(stepper.lanes, terms, part.factors);
        if (part.diffusion == JUMPS) jump_lanes(stepper.lanes, terms);
        stepper.step(stepper.lanes, part.diffusion == JUMPS ? after_jumps(terms) : terms, part.factors);
    }

    // Leaves `registers_bar` and `shocks_bar` at 0, as it found them.
    void run_adjoint(const Batch& batch) {
        V seed = T(0);
        for (int lane = batch.first; lane < batch.end; ++lane) seed.set(lane, 1);
        std::fill(state_bar.begin(), state_bar.end(), V(T(0)));
        const Sink<T, V> inputs_sink = {totals.data() + job.first_tracked_result};
        for (int stage = job.steps; stage >= 0; --stage) {
            pay_lanes_adjoint(instructions(stage), state.data(), registers.data(), registers_bar.data(),
                              state_bar.data(), seed, inputs_sink);
            if (stage == 0) break;
            for (const Stepper& stepper : steppers)
                if (stage <= stepper.part.steps) step_part_adjoint(stepper, stage, seed);
            for (int f = 0; job.shock_outputs && f < job.factors; ++f) {
                const int output = job.output_count - job.shock_outputs + (stage - 1) * job.factors + f;
                emit(batch, output, std::exchange(shocks_bar[f], V(T(0))));
            }
        }
        for (const Stepper& stepper : steppers)
            for (int i = 0; i < stepper.part.forward_count; ++i)
                totals[stepper.part.states_result + i].add(stepper.lanes.state_bar[i], T(1));
    }

    void step_part_adjoint(const Stepper& stepper, int stage, const V& seed) {
        const Part<T>& part = stepper.part;
        const Lanes<V>& lanes = stepper.lanes;
        const StepTerms<T> terms = terms_at(stepper.first_market, stage, part.factors);
        const std::size_t step = stage - 1;
        const std::size_t interval = part.by_scales ? 0 : part.stages[STAGE_COLUMNS * stage + STAGE_INTERVAL];
        Sink<T, V> sink = {
            nullptr,
            totals.data() + part.constants_result + part.sweeps_constants * step * SWEPT_CONSTANTS,
            totals.data() + part.volatility_result + interval * part.forward_count * part.volatility_width,
            totals.data() + part.couplings_result +
                part.sweeps_couplings * step * coupling_width(job.motions, part.factors),
            part.sweeps_couplings ? lanes.state_bar + terms.shock_row(0) : shocks_bar.data(),
            part.factors,
            part.volatility_width,
            part.volatility_width > 0,
            part.by_scales != 0,
            job.shock_outputs > 0 || part.sweeps_couplings};
        if (part.exchange_row) couple_shocks(lanes.paths(), terms, part.factors);
        stepper.step_adjoint(lanes, part.diffusion == JUMPS ? after_jumps(terms) : terms, sink);
        if (part.diffusion == JUMPS) jump_lanes_adjoint(lanes, terms, swept_output, seed, sink);
        if (part.sweeps_couplings)
            step_exchange_adjoint(lanes.paths(), Rows<V>{lanes.state_bar, 1}, terms, part.factors, sink);
    }

public:
    explicit Simulation(const Job<T>& job)
        : job(job),
          state(job.state_count),
          draws((job.steps + 1) * job.motions + job.steps * job.noises),
          tape(job.tape_rows),
          registers(job.register_count),
          scratch(SCRATCH_A_FACTOR * job.factors),
          state_bar(job.state_count),
          registers_bar(job.tape_rows ? job.register_count : 0, V(T(0))),
          shocks_bar(job.factors, V(T(0))),
          totals(job.per_path && !job.tape_rows ? 0 : job.result_count),
          scrambles(job.sobol_dimensions),
          lane_sobol(job.sobol_dimensions) {
        for (int k = 0; k < job.part_count; ++k) steppers.push_back(stepper_of(job.parts[k]));
        for (int lane = 0; lane < V::size; ++lane) {
            lane_numbers.set(lane, lane);
            for (int d = 0; d < job.sobol_dimensions; ++d)
                lane_sobol[d].set(lane, sobol_reversed(job.directions + d * SOBOL_BITS, lane));
        }
    }

    void run(int replicate) {
        const unsigned* key = job.keys + 2 * (job.first_replicate + replicate);
        for (int d = 0; d < job.sobol_dimensions; ++d) scrambles[d] = scramble_for(key, d);
        const int end_point = job.first_point + job.points;
        for (int base = job.first_point / V::size * V::size; base < end_point; base += V::size) {
            const Batch batch = {replicate, base, std::max(job.first_point - base, 0),
                                 std::min(end_point - base, V::size)};
            draw(key, base);
            for (int market = 0; market < job.market_count; ++market) run_forward(batch, market);
            if (job.tape_rows) run_adjoint(batch);
        }
        if (job.per_path) return;
        double* sums = job.results + replicate * totals.size();
        for (std::size_t k = 0; k < totals.size(); ++k) sums[k] = totals[k].take();
    }
};

// Returns 0, or 1 when out of memory: an exception must not reach ctypes.
template <class T>
int guarded(const void* pointer) {
    const Job<T>& job = *static_cast<const Job<T>*>(pointer);
    try {
        Simulation<T> simulation(job);
        for (int replicate = 0; replicate < job.replicates; ++replicate) simulation.run(replicate);
        return 0;
    } catch (const std::bad_alloc&) {
        return 1;
    }
}

}  // namespace

#define EXPORT extern "C" [[gnu::visibility("default")]]

EXPORT int simulate_float64(const void* job) { return guarded<double>(job); }
EXPORT int simulate_float32(const void* job) { return guarded<float>(job); }

// How many of AVX2 and AVX-512, in that order, this CPU can run. Ask the baseline build.
EXPORT int instruction_sets() {
#if defined(__x86_64__)
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
    return 1 + (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                __builtin_cpu_supports("avx512vl"));
#else
    return 0;
#endif
}
