// The native back end: takes one vector of paths at a time from its draws to its payoffs, and back, within the CPU's
// cache. Built once for each instruction set, and called through ctypes, which releases the GIL.

#include <algorithm>
#include <new>
#include <utility>
#include <vector>

// Each needs those before it.
#include "lanes.h"
#include "draws.h"
#include "payoff.h"
#include "series.h"
#include "terms.h"
#include "laws.h"
#include "step.h"
#include "step_back.h"
#include "swap_step.h"

namespace {

// Mirrors _Job in backends/native.py; the arrays are described in plan.py.
template <class T>
struct Job {
    const T *starts, *accruals, *shifts, *loadings, *paces, *roots, *table, *bridge_weights, *quantile, *constants;
    const int *stages, *bridge_nodes, *code;
    const unsigned *directions, *keys;
    double* results;  // [replicate, result] of sums, or [output, path]
    double ceiling, power;
    int law, factors, noises, knots, steps, corrector, register_count, output_count, result_count, per_path, tape_rows,
        tracked_count;
    int forward_count, state_count, start_count, sobol_dimensions, first_replicate, replicates, first_point, points;
};

// Sums are float64 at any precision.
struct Total {
    using Doubles = Vector<double, REGISTER_BYTES / sizeof(double)>::type;
    Doubles sum;

    template <class T, int N>
    KERNEL void add(const typename Lane<T, N>::Part& part) {
        typename Vector<T, REGISTER_BYTES / sizeof(double)>::type pieces[sizeof(double) / sizeof(T)];
        __builtin_memcpy(pieces, &part, sizeof(part));
        for (const auto& piece : pieces) sum += __builtin_convertvector(piece, Doubles);
    }

    template <class T, int N>
    KERNEL void add(const Lane<T, N>& value, T weight) {
        static_assert(PARTS == 4);
        add<T, N>((value.part[0] + value.part[1] + (value.part[2] + value.part[3])) * weight);
    }
};

// Where the reverse pass leaves its derivatives: see `Plan.result_count` for their order.
template <class T, class V>
struct Sink {
    Total *by_tracked, *by_table, *by_loadings;
    int factors, knots;

    KERNEL void tracked(int slot, const V& value) const { by_tracked[slot].add(value, T(1)); }
    KERNEL void loading(int i, int f, const V& value, T root) const { by_loadings[i * factors + f].add(value, root); }
    void table(int i, const V& cell, const V* values) const {
        for (int lane = 0; lane < V::size; ++lane)
            for (int k = 0; k < 3; ++k) by_table[i * knots + int(cell[lane]) + k].sum[0] += values[k][lane];
    }
};

// Factors is 0 where the count is known only at run time.
template <int Kind, int Factors, class T, class V>
[[gnu::noinline]] void step_lanes(const Paths<V>& paths, const StepTerms<T> terms, int factors, V* scratch) {
    V local[SCRATCH_A_FACTOR * Factors + 1];
    step<Kind>(Paths<V>{paths.state, paths.draws, paths.tape, 1}, terms, Factors ? Factors : factors,
               Factors ? local : scratch);
}

template <int Kind, int Factors, class T, class V>
[[gnu::noinline]] void step_lanes_back(const Paths<V>& paths, V* by_state, const StepTerms<T> terms, V* scratch,
                                       Sink<T, V> sink) {
    V local[SCRATCH_A_FACTOR * Factors + 1];
    if (Factors) sink.factors = Factors;
    step_back<Kind>(Paths<V>{paths.state, paths.draws, paths.tape, 1}, by_state, terms, sink.factors,
                    Factors ? local : scratch, sink);
}

// Apart from its caller, whose many variables would push the loop's own out of the CPU's registers.
template <class T, class V, class Emit>
[[gnu::noinline]] void pay_lanes(const Job<T>& job, const int* stage, const V* state, const V* motion, V* registers,
                                 const Emit& emit) {
    run_payoffs(job.code, job.constants, stage[3], stage[4], state, motion, registers, 1, emit);
}

// Only the commonest steps are unrolled over their factors: each copy lengthens the build.
template <class T, class V>
auto stepper_for(int law, int factors) {
    switch (law) {
        case GAUSSIAN: return factors == 3 ? step_lanes<GAUSSIAN, 3, T, V> : step_lanes<GAUSSIAN, 0, T, V>;
        case STOCHASTIC: return factors == 3 ? step_lanes<STOCHASTIC, 3, T, V> : step_lanes<STOCHASTIC, 0, T, V>;
        case LOCAL: return step_lanes<LOCAL, 0, T, V>;
        case SWAP_RATES: return step_lanes<SWAP_RATES, 0, T, V>;
    }
    switch (factors) {
        case 1: return step_lanes<SHIFTED, 1, T, V>;
        case 2: return step_lanes<SHIFTED, 2, T, V>;
        case 3: return step_lanes<SHIFTED, 3, T, V>;
        case 4: return step_lanes<SHIFTED, 4, T, V>;
        default: return step_lanes<SHIFTED, 0, T, V>;
    }
}

template <class T, class V>
auto back_stepper_for(int law, int factors) {
    switch (law) {
        case GAUSSIAN: return factors == 3 ? step_lanes_back<GAUSSIAN, 3, T, V> : step_lanes_back<GAUSSIAN, 0, T, V>;
        case STOCHASTIC: return step_lanes_back<STOCHASTIC, 0, T, V>;
        case LOCAL: return step_lanes_back<LOCAL, 0, T, V>;
        case SWAP_RATES: return step_lanes_back<SWAP_RATES, 0, T, V>;
    }
    switch (factors) {
        case 1: return step_lanes_back<SHIFTED, 1, T, V>;
        case 3: return step_lanes_back<SHIFTED, 3, T, V>;
        default: return step_lanes_back<SHIFTED, 0, T, V>;
    }
}

template <class T>
class Simulation {
    static constexpr int N = REGISTER_BYTES / sizeof(T);
    using V = Lane<T, N>;
    using U = Lane<unsigned, N>;

    const Job<T>& job;
    const Stepping<T> stepping;
    std::vector<V> state, draws, tape, registers, scratch, by_state, by_registers;
    std::vector<Total> totals;
    std::vector<Scramble> scrambles;
    // A Sobol coordinate is linear in its point's bits, so these, of the last vector of points drawn, become the next's
    // by one scalar XOR.
    std::vector<U> lane_sobol;
    U lane_numbers = 0u;
    int last_base = 0;

    void draw(const unsigned* key, int base) {
        constexpr int LANE_BITS = __builtin_ctz(V::size);
        const unsigned changed = (base ^ std::exchange(last_base, base)) >> LANE_BITS;
        const auto bits_of = [&](int d) __attribute__((always_inline)) {
            if (d >= job.sobol_dimensions) return pseudo_bits(key, lane_numbers + unsigned(base), d);
            lane_sobol[d] = lane_sobol[d] ^ sobol_reversed(job.directions + d * SOBOL_BITS + LANE_BITS, changed);
            return scrambled_bits(lane_sobol[d], scrambles[d]);
        };
        build_motion(draws.data(), 1, job.steps, job.factors, job.noises, job.bridge_nodes, job.bridge_weights,
                     job.quantile, bits_of);
    }

    Paths<V> paths() { return {state.data(), draws.data(), job.tape_rows ? tape.data() : nullptr, 1}; }

    // Only the lanes first <= lane < end are paths of the chunk.
    void run_forward(int replicate, int base, int first, int end) {
        const auto emit = [&](int output, const V& value) {
            if (job.per_path) {
                double* row = job.results + (std::size_t(output) * job.replicates + replicate) * job.points;
                for (int lane = first; lane < end; ++lane) row[base + lane - job.first_point] = value[lane];
            } else if (end - first < V::size) {
                for (int lane = first; lane < end; ++lane) totals[output].sum[0] += value[lane];
            } else {
                EACH_PART(totals[output].template add<T, N>(value.part[k]))
            }
        };
        const T* start =
            job.starts + std::size_t(job.start_count > 1 ? job.first_replicate + replicate : 0) * job.state_count;
        for (int i = 0; i < job.state_count; ++i) state[i] = start[i];
        const auto stepper = stepper_for<T, V>(job.law, job.factors);
        for (int k = 0; k <= job.steps; ++k) {
            const int* stage = job.stages + STAGE_WIDTH * k;
            if (k > 0) stepper(paths(), terms_at(stepping, k, job.factors), job.factors, scratch.data());
            pay_lanes(job, stage, state.data(), draws.data() + k * job.factors, registers.data(), emit);
        }
    }

    void run_back(int first, int end) {
        V seed = T(0);
        for (int lane = first; lane < end; ++lane) seed.set(lane, 1);
        std::fill(by_state.begin(), by_state.end(), V(T(0)));
        std::fill(by_registers.begin(), by_registers.end(), V(T(0)));
        Total *by_starts = totals.data() + job.output_count,
              *by_table = by_starts + job.forward_count + job.tracked_count;
        Total* by_loadings = by_table + job.forward_count * job.knots;
        Sink<T, V> sink = {by_starts + job.forward_count, by_table, by_loadings, job.factors, job.knots};
        const auto stepper = back_stepper_for<T, V>(job.law, job.factors);
        for (int k = job.steps; k >= 0; --k) {
            const int* stage = job.stages + STAGE_WIDTH * k;
            run_payoffs_back(job.code, job.constants, stage[3], stage[4], registers.data(), by_registers.data(),
                             by_state.data(), 1, seed, sink);
            sink.by_loadings = by_loadings + std::size_t(stage[0] - 1) * job.forward_count * job.factors;
            if (k > 0) stepper(paths(), by_state.data(), terms_at(stepping, k, job.factors), scratch.data(), sink);
        }
        for (int i = 0; i < job.forward_count; ++i) by_starts[i].add(by_state[i], T(1));
    }

public:
    explicit Simulation(const Job<T>& job)
        : job(job),
          stepping{job.loadings, job.accruals, job.shifts,     job.paces,         job.roots,
                   job.table,    job.stages,   T(job.ceiling), T(job.power),      job.forward_count,
                   job.steps,    job.noises,   job.knots,      job.corrector != 0},
          state(job.state_count),
          draws((job.steps + 1) * job.factors + job.steps * job.noises),
          tape(job.tape_rows),
          registers(job.register_count),
          scratch(SCRATCH_A_FACTOR * job.factors),
          by_state(job.state_count),
          by_registers(job.tape_rows ? job.register_count : 0),
          totals(job.per_path ? 0 : job.result_count),
          scrambles(job.sobol_dimensions),
          lane_sobol(job.sobol_dimensions) {
        for (int lane = 0; lane < V::size; ++lane) {
            lane_numbers.set(lane, lane);
            for (int d = 0; d < job.sobol_dimensions; ++d)
                lane_sobol[d].set(lane, sobol_reversed(job.directions + d * SOBOL_BITS, lane));
        }
    }

    void run(int replicate) {
        const unsigned* key = job.keys + 2 * (job.first_replicate + replicate);
        for (int d = 0; d < job.sobol_dimensions; ++d) scrambles[d] = scramble_for(key, d);
        std::fill(totals.begin(), totals.end(), Total{});
        const int end_point = job.first_point + job.points;
        for (int base = job.first_point / V::size * V::size; base < end_point; base += V::size) {
            const int first = std::max(job.first_point - base, 0), end = std::min(end_point - base, V::size);
            draw(key, base);
            run_forward(replicate, base, first, end);
            if (job.tape_rows) run_back(first, end);
        }
        double* sums = job.results + replicate * totals.size();
        for (std::size_t k = 0; k < totals.size(); ++k)
            for (unsigned j = 0; j < sizeof(Total) / sizeof(double); ++j) sums[k] += totals[k].sum[j];
    }
};

// 0, or 1 when out of memory: an exception must not reach ctypes.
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
