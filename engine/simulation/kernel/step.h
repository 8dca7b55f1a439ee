// One time step of the forwards: the same source for a GPU thread and for a SIMD vector of paths.
//
// V is the number type of one path (GPU) or of several (CPU), and T its scalar type. The platform (gpu.h or lanes.h)
// supplies KERNEL, UNROLL and the lane_* functions. No header is included: NVRTC has none.

// 1 + y / 2! + ... + y^(Terms - 1) / Terms!, times y.
template <int Terms, class T, class V>
KERNEL V expm1_series(const V& y) {
    double coefficient = 1;
    UNROLL for (int k = 2; k <= Terms; ++k) coefficient /= k;
    V sum = T(coefficient);
    UNROLL for (int k = Terms; k > 1; --k) {
        coefficient *= k;
        sum = sum * y + T(coefficient);
    }
    return sum * y;
}

// exp(y) - 1 to rounding error. A step's exponent is nearly always small enough for the series alone.
template <class T, class V>
KERNEL V growth(const V& y) {
    constexpr int terms = sizeof(T) == 8 ? 13 : 8;
    if (lane_within(y, T(0.5))) return expm1_series<terms, T>(y);
    V grown = expm1_series<terms, T>(lane_max(lane_min(y, V(T(32))), V(T(-32))) * T(1.0 / 64));
    UNROLL for (int doubling = 0; doubling < 6; ++doubling) grown = grown * (grown + T(2));
    return grown;
}

// The same for the corrector, whose exponent is tiny.
template <class T, class V>
KERNEL V tiny_growth(const V& y) {
    if (lane_within(y, T(1.0 / 128))) return expm1_series<sizeof(T) == 8 ? 5 : 3, T>(y);
    return growth<T>(y);
}

// What a step does within the current period: see Front in timeline.py.
enum Front { FRONT_FORWARD = 1, FRONT_ACCRUING = 2, FRONT_OPENING = 4 };

// What the steps read besides the paths. The arrays are described in plan.py.
template <class T>
struct Stepping {
    const T *loadings, *accruals, *shifts, *paces;
    const int* stages;
    T ceiling;  // keeps an exploding forward finite
    int forward_count, steps, noises;
    bool corrector;
};

// The same for one step, with its own rows of `loadings` and `paces`, and the rows of its draws.
template <class T>
struct StepTerms : Stepping<T> {
    int first, pivot, count, front, motion_row, noise_row;
};

template <class T>
KERNEL StepTerms<T> terms_at(const Stepping<T>& all, int stage, int factors) {
    const int* row = all.stages + 6 * stage;
    const int noise_row = (all.steps + 1) * factors + (stage - 1) * all.noises;
    StepTerms<T> terms = {all, row[0], row[1], row[2], row[5], (stage - 1) * factors, noise_row};
    terms.loadings += (stage - 1LL) * all.forward_count * (factors + 1);
    terms.paces += 3 * (stage - 1);
    return terms;
}

// Forward i's share of the drift, which it also adds to the running sums: g[i] . sum of w[j] g[j], with
// w = d (L + shift) / (1 + d L). Above the numeraire's maturity the sum includes i; below, it does not, and is negated.
template <bool Above, class T, class V>
KERNEL V running_drift(const V& rate, const V& shifted, T accrual, const T* g, int factors, V* sums) {
    const V weight = shifted / (rate + T(1) / accrual);
    V drift = T(0);
    UNROLL for (int f = 0; f < factors; ++f) {
        if (Above) sums[f] = sums[f] + weight * g[f];
        drift = f ? drift + sums[f] * g[f] : sums[f] * g[f];
        if (!Above) sums[f] = sums[f] - weight * g[f];
    }
    return drift;
}

// Steps the forwards on one side of the numeraire's maturity, moving away from it. Each drift needs only the forwards
// already passed, so predictor and corrector take one O(forwards x factors) pass together.
template <bool Above, class T, class V>
KERNEL void sweep(V* rates, long long stride, const StepTerms<T>& terms, const V* z, int factors, V* before, V* after) {
    UNROLL for (int f = 0; f < factors; ++f) before[f] = after[f] = T(0);
    const int end = Above ? terms.count : terms.first - 1;
    for (int i = Above ? terms.pivot : terms.pivot - 1; i != end; i += Above ? 1 : -1) {
        const T* g = terms.loadings + i * (factors + 1);
        const T accrual = terms.accruals[i], shift = terms.shifts[i];
        V rate = rates[i * stride], shifted = rate + shift;

        const V drift = running_drift<Above>(rate, shifted, accrual, g, factors, before);
        V shock = g[factors];
        UNROLL for (int f = 0; f < factors; ++f) shock = shock + z[f] * g[f];
        // The state is L, not L + shift, so that a large shift costs float32 no digits.
        rate = rate + shifted * growth<T>(drift + shock);

        if (terms.corrector) {
            shifted = rate + shift;
            const V corrected = running_drift<Above>(rate, shifted, accrual, g, factors, after);
            rate = rate + shifted * tiny_growth<T>((corrected - drift) * T(0.5));
        }
        rates[i * stride] = lane_min(rate, V(terms.ceiling));
    }
}

// The current period's forward, which moves on with its last loading, and the overnight rate, whose share of that
// loading falls to 0. Neither enters a drift. `before` and `after` are the sums over the forwards below the pivot.
template <class T, class V>
KERNEL void step_front(V* state, const V* draws, long long stride, const StepTerms<T>& terms, const V* z, int factors,
                       const V* before, const V* after) {
    const int i = terms.first - 1;
    const T* g = terms.loadings + i * (factors + 1);
    V move = T(0);
    UNROLL for (int f = 0; f < factors; ++f)
        move = move + (z[f] + (terms.corrector ? (before[f] + after[f]) * T(0.5) : before[f])) * g[f];
    const auto moved = [&](const V& rate, const V& exponent) {
        return lane_min(rate + (rate + terms.shifts[i]) * growth<T>(exponent), V(terms.ceiling));
    };
    V &forward = state[i * stride], &accruing = state[terms.forward_count * stride];
    if (terms.front & FRONT_OPENING) accruing = forward;
    if (terms.front & FRONT_ACCRUING) {
        const T mean = terms.paces[1], deviation = terms.paces[2];
        const V own = draws[terms.noise_row * stride] * lane_sqrt(V(-2 * g[factors])) * deviation;
        accruing = moved(accruing, move * mean + own + (mean * mean + deviation * deviation) * g[factors]);
    }
    forward = moved(forward, move + g[factors]);
}

// d log(L + shift) = (drift - |g|^2 / 2) dt + g . dW over one step.
//   state[i * stride]      forward i, and after the forwards the accruing overnight rate
//   draws[row * stride]    the motions and noises of `build_motion`
//   scratch                3 * factors values, which stay in registers when `factors` is a constant
template <class T, class V>
KERNEL void step(V* state, const V* draws, long long stride, const StepTerms<T>& terms, int factors, V* scratch) {
    V *z = scratch, *before = scratch + factors, *after = scratch + 2 * factors;
    const V* motion = draws + terms.motion_row * stride;
    UNROLL for (int f = 0; f < factors; ++f) z[f] = (motion[(factors + f) * stride] - motion[f * stride]) * terms.paces[0];
    sweep<true>(state, stride, terms, z, factors, before, after);
    sweep<false>(state, stride, terms, z, factors, before, after);
    if (terms.front) step_front(state, draws, stride, terms, z, factors, before, after);
}
