// One time step of the forwards: the same source for a GPU thread and for a SIMD vector of paths.
//
// A step's tape is the forwards from first - 1 to count as they were, the accruing rate, then each sweep's two sums.

// w = d level v / (1 + d L): a forward's weight in the drifts.
template <int Kind, class T, class V>
KERNEL V drift_weight(const V& rate, const V& level, const V& variance, T accrual) {
    if constexpr (Kind == STOCHASTIC) return level * variance / (rate + T(1) / accrual);
    else if constexpr (Kind == GAUSSIAN) return T(1);
    else return level / (rate + T(1) / accrual);
}

// `start` plus g[i] . the running sums of w[j] g[j], to which forward i adds itself.
// Above the numeraire's maturity the sum includes i; below, it does not, and is negated.
template <bool Above, class T, class V>
KERNEL V running_drift(V start, const V& weight, const T* g, int factors, V* sums) {
    EACH_FACTOR(f, factors) {
        if (Above) sums[f] = sums[f] + weight * g[f];
        start = start + sums[f] * g[f];
        if (!Above) sums[f] = sums[f] - weight * g[f];
    }
    return start;
}

// Steps the forwards on one side of the numeraire's maturity, moving away from it. Each drift needs only the forwards
// already passed, so predictor and corrector take one O(forwards x factors) pass together.
// During it, `before` also holds the shocks, and `after` only half its change from `before`, which spares a product
// each.
template <int Kind, bool Above, class T, class V>
KERNEL void sweep(const Paths<V>& paths, const StepTerms<T>& terms, const V& variance, int factors, V* scratch) {
    V *z = scratch, *before = scratch + factors, *after = scratch + 2 * factors;
    EACH_FACTOR(f, factors) before[f] = z[f], after[f] = T(0);
    const int end = Above ? terms.count : terms.first - 1;
    for (int i = Above ? terms.pivot : terms.pivot - 1; i != end; i += Above ? 1 : -1) {
        const T* g = terms.loadings + i * (factors + 1);
        const T accrual = terms.accruals[i];
        V rate = paths.state[i * paths.stride];
        const Diffusion<V> at = diffusion<Kind>(rate, i, terms);

        const V weight = drift_weight<Kind>(rate, at.level, variance, accrual);
        const V y =
            running_drift<Above>(convexity_weighted<Kind>(V(g[factors]), at, variance), weight, g, factors, before);
        // The state is L, not L + shift, so that a large shift costs float32 no digits.
        const V move = at.level * grown_by<Kind, T>(at, y);
        rate = rate + move;

        if (Kind != GAUSSIAN && terms.corrector) {
            const V level = Kind == LOCAL ? at.level + at.slope * move : rate + terms.shifts[i];
            const V change = (drift_weight<Kind>(rate, level, variance, accrual) - weight) * T(0.5);
            const V half = running_drift<Above>(V(T(0)), change, g, factors, after);
            if constexpr (Kind == LOCAL) rate = rate + level * sloped_growth<T>(at.slope, half);
            else rate = rate + level * tiny_growth<T>(half);
        }
        paths.state[i * paths.stride] = bounded<Kind>(rate, i, terms);
    }
    EACH_FACTOR(f, factors) before[f] = before[f] - z[f], after[f] = before[f] + after[f] * T(2);
    if (paths.tape) {
        V* sums =
            paths.tape + (terms.tape_row + terms.count - terms.first + 2 + (Above ? 0 : 2 * factors)) * paths.stride;
        EACH_FACTOR(f, 2 * factors) sums[f * paths.stride] = before[f];
    }
}

// The shock of the current period's forward, or of its overnight rate, whose share of the loading falls to 0.
// `common` is g . (z + the drift's sums); the rest is the overnight rate's own noise.
template <class T, class V>
struct FrontShock {
    T mean, square;  // of the share
    V own;           // per unit of |g|

    KERNEL FrontShock(bool is_accruing, const Paths<V>& paths, const StepTerms<T>& terms, const V& deviation)
        : mean(1), square(1), own(T(0)) {
        if (!is_accruing) return;
        mean = terms.paces[1];
        square = mean * mean + terms.paces[2] * terms.paces[2];
        own = paths.draws[(terms.noise_row + (terms.noises - 1) * terms.steps) * paths.stride] * deviation *
              terms.paces[2];
    }

    template <int Kind>
    KERNEL V total(const V& common, T convexity, const Diffusion<V>& at, const V& variance) const {
        return common * mean + own * lane_sqrt(V(-2 * convexity)) +
               convexity_weighted<Kind>(V(square * convexity), at, variance);
    }
};

// Leaves in z what multiplies the front's loadings: z, and the mean of the sums over the forwards below the pivot.
template <class T, class V>
KERNEL void add_front_drift(const StepTerms<T>& terms, int factors, const V* before, const V* after, V* z) {
    EACH_FACTOR(f, factors) z[f] = z[f] + (terms.corrector ? (before[f] + after[f]) * T(0.5) : before[f]);
}

// The current period's forward moves on with its last loading. Neither it nor its overnight rate enters a drift.
template <int Kind, class T, class V>
KERNEL void step_front(const Paths<V>& paths, const StepTerms<T>& terms, const V& common, T convexity,
                       const V& variance) {
    const int i = terms.first - 1;
    for (int is_accruing = (terms.front & FRONT_ACCRUING) != 0; is_accruing >= 0; --is_accruing) {
        V& rate = paths.state[(is_accruing ? terms.forward_count : i) * paths.stride];
        const Diffusion<V> at = diffusion<Kind>(rate, i, terms);
        const FrontShock<T, V> shock(is_accruing, paths, terms, lane_sqrt(variance));
        const V y = shock.template total<Kind>(common, convexity, at, variance);
        rate = bounded<Kind>(rate + at.level * grown_by<Kind, T>(at, y), i, terms);
    }
}

// `scratch` is SCRATCH_A_FACTOR * factors values, which stay in registers when `factors` is a constant.
template <int Kind, class T, class V>
KERNEL void step_forwards(const Paths<V>& paths, const StepTerms<T>& terms, int factors, V* scratch) {
    const long long stride = paths.stride;
    V& accruing = paths.state[terms.forward_count * stride];
    if (terms.front & FRONT_OPENING) accruing = paths.state[(terms.first - 1) * stride];
    if (paths.tape) {
        V* tape = paths.tape + terms.tape_row * stride;
        for (int i = terms.first - 1; i < terms.count; ++i, tape += stride) *tape = paths.state[i * stride];
        *tape = accruing;
    }
    V variance = T(1);
    if constexpr (Kind == STOCHASTIC) {
        V* noise = paths.draws + terms.noise_row * stride;
        // The step's variance takes the place of its noise, where the reverse finds it.
        *noise = variance = step_variance(paths.state[(terms.forward_count + 1) * stride], *noise, terms.paces);
        read_shocks(paths, terms, factors, lane_sqrt(variance), scratch);
    } else {
        read_shocks(paths, terms, factors, T(1), scratch);
    }
    sweep<Kind, true>(paths, terms, variance, factors, scratch);
    if (terms.pivot > terms.first || terms.front) sweep<Kind, false>(paths, terms, variance, factors, scratch);
    if (terms.front) {
        const T* g = terms.loadings + (terms.first - 1) * (factors + 1);
        add_front_drift(terms, factors, scratch + factors, scratch + 2 * factors, scratch);
        step_front<Kind>(paths, terms, dot(scratch, g, factors), g[factors], variance);
    }
}
