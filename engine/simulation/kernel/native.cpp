// The native back end: takes one vector of paths at a time from its draws to its payoffs, all within the CPU's cache.
// Built once for each instruction set, and called through ctypes, which releases the GIL.

#include <algorithm>
#include <new>
#include <vector>

#include "lanes.h"
// The platform comes first.
#include "draws.h"
#include "payoff.h"
#include "step.h"

namespace {

// Mirrors _Job in backends/native.py; the arrays are described in plan.py.
template <class T>
struct Job {
    const T *starts, *accruals, *shifts, *loadings, *paces, *bridge_weights, *quantile, *constants;
    const int *stages, *bridge_nodes, *code;
    const unsigned *directions, *keys;
    double* results;  // [replicate, output] of sums, or [output, path]
    double ceiling;
    int factors, noises, steps, corrector, register_count, output_count, per_path;
    int forward_count, state_count, start_count, sobol_dimensions, first_replicate, replicates, first_point, points;
};

// Factors is 0 where the count is known only at run time.
template <int Factors, class T, class V>
[[gnu::noinline]] void step_lanes(V* rates, const V* motion, const StepTerms<T> terms, int factors, V* scratch) {
    if constexpr (Factors > 0) {
        V local[3 * Factors];
        step(rates, motion, 1, terms, Factors, local);
    } else {
        step(rates, motion, 1, terms, factors, scratch);
    }
}

template <class T>
void simulate(const Job<T>& job) {
    constexpr int N = REGISTER_BYTES / sizeof(T);
    using V = Lane<T, N>;
    using U = Lane<unsigned, N>;
    using Sum = typename Vector<double, REGISTER_BYTES / sizeof(double)>::type;
    using SumSource = typename Vector<T, REGISTER_BYTES / sizeof(double)>::type;
    struct Total { Sum sum; };

    const int factors = job.factors;
    const decltype(&step_lanes<0, T, V>) steppers[] = {step_lanes<0, T, V>, step_lanes<1, T, V>, step_lanes<2, T, V>,
                                                       step_lanes<3, T, V>, step_lanes<4, T, V>, step_lanes<5, T, V>};
    const auto stepper = steppers[factors <= 5 ? factors : 0];
    const Stepping<T> stepping = {job.loadings,   job.accruals,      job.shifts, job.paces,  job.stages,
                                  T(job.ceiling), job.forward_count, job.steps,  job.noises, job.corrector != 0};
    std::vector<V> state(job.state_count), motion((job.steps + 1) * factors + job.steps * job.noises);
    std::vector<V> registers(job.register_count), scratch(3 * factors);
    std::vector<Total> totals(job.output_count);
    std::vector<Scramble> scrambles(job.sobol_dimensions);

    // A Sobol coordinate is linear in its point's bits, so a vector of points is one scalar XOR these.
    U lane_numbers = 0u;
    std::vector<U> lane_sobol(job.sobol_dimensions);
    for (int lane = 0; lane < V::size; ++lane) {
        lane_numbers.set(lane, lane);
        for (int d = 0; d < job.sobol_dimensions; ++d)
            lane_sobol[d].set(lane, sobol_reversed(job.directions + d * SOBOL_BITS, lane));
    }

    const int end_point = job.first_point + job.points;
    for (int replicate = 0; replicate < job.replicates; ++replicate) {
        const unsigned* key = job.keys + 2 * (job.first_replicate + replicate);
        const T* start = job.starts + std::size_t(job.start_count > 1 ? job.first_replicate + replicate : 0) * job.state_count;
        for (int d = 0; d < job.sobol_dimensions; ++d) scrambles[d] = scramble_for(key, d);
        std::fill(totals.begin(), totals.end(), Total{});

        for (int base = job.first_point / V::size * V::size; base < end_point; base += V::size) {
            const auto bits_of = [&](int d) __attribute__((always_inline)) {
                if (d >= job.sobol_dimensions) return pseudo_bits(key, lane_numbers + unsigned(base), d);
                const unsigned high = sobol_reversed(job.directions + d * SOBOL_BITS, base);
                return scrambled_bits(lane_sobol[d] ^ high, scrambles[d]);
            };
            const int first_lane = std::max(job.first_point - base, 0), end_lane = std::min(end_point - base, V::size);
            const auto emit = [&](int output, V& value) {
                if (job.per_path) {
                    double* row = job.results + (std::size_t(output) * job.replicates + replicate) * job.points;
                    for (int lane = first_lane; lane < end_lane; ++lane)
                        row[base + lane - job.first_point] = value.part[lane / N][lane % N];
                    return;
                }
                if (end_lane - first_lane < V::size) {
                    for (int lane = first_lane; lane < end_lane; ++lane) totals[output].sum[0] += value.part[lane / N][lane % N];
                    return;
                }
                // Sums are float64 at any precision.
                SumSource pieces[sizeof(V) / sizeof(SumSource)];
                __builtin_memcpy(pieces, value.part, sizeof(V));
                Sum sum = totals[output].sum;
                for (const SumSource& piece : pieces) sum += __builtin_convertvector(piece, Sum);
                totals[output].sum = sum;
            };

            build_motion(motion.data(), 1, job.steps, factors, job.noises, job.bridge_nodes, job.bridge_weights,
                         job.quantile, bits_of);
            for (int i = 0; i < job.state_count; ++i) state[i] = start[i];
            for (int k = 0; k <= job.steps; ++k) {
                const int* stage = job.stages + 6 * k;
                if (k > 0) stepper(state.data(), motion.data(), terms_at(stepping, k, factors), factors, scratch.data());
                run_payoffs(job.code, job.constants, stage[3], stage[4], state.data(), registers.data(), 1, emit);
            }
        }

        if (job.per_path) continue;
        double* sums = job.results + std::size_t(replicate) * job.output_count;
        for (int output = 0; output < job.output_count; ++output)
            for (unsigned j = 0; j < sizeof(Sum) / sizeof(double); ++j) sums[output] += totals[output].sum[j];
    }
}

// 0, or 1 when out of memory: an exception must not reach ctypes.
template <class T>
int guarded(const void* job) {
    try {
        simulate(*static_cast<const Job<T>*>(job));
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
    return 1 + (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"));
#else
    return 0;
#endif
}
