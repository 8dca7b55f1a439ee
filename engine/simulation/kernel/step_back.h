// The reverse of step.h (Giles and Glasserman). A name that starts with by_ is the payoff's derivative by that thing.
//
// `by_state` holds those by the state after the step, and is left with those by the state before it, as `paths.state`
// is. The sink takes the rest: sink.loading(i, f, value, root) for the step's loadings, sink.table(i, cell, values).

// The derivatives by one forward's level and slope, gathered until they can be passed on to the forward.
template <int Kind, class T, class V>
struct ByDiffusion {
    V level = T(0), slope = T(0);

    // Reverses after = rate + level grown, where grown = grown_by(y). Returns the derivative by y.
    KERNEL V moved(const V& by_after, const Diffusion<V>& at, const V& y, const V& grown) {
        level = level + by_after * grown;
        if constexpr (Kind != LOCAL) return by_after * at.level * (grown + T(1));
        slope = slope + by_after * at.level * growth_by_slope<T>(at.slope, y, grown);
        return by_after * at.level * (at.slope * grown + T(1));
    }

    template <class Sink>
    KERNEL V by_rate(const Diffusion<V>& at, int i, const StepTerms<T>& terms, Sink& sink) const {
        if constexpr (Kind != LOCAL) return level;
        if (terms.knots) {
            const V rest = V(T(1)) - at.part, steep = slope * at.pace;
            V by_knots[3] = {rest * (level * rest * T(0.5) - steep), T(0),
                             at.part * (level * at.part * T(0.5) + steep)};
            by_knots[1] = level - by_knots[0] - by_knots[2];
            sink.table(i, at.cell, by_knots);
        }
        return level * at.slope + slope * at.bend;
    }
};

// Nothing passes through a forward that is held at a bound.
template <int Kind, class T, class V>
KERNEL V unless_bounded(const V& by_after, const V& after, int i, const StepTerms<T>& terms) {
    const V below = lane_if_above(V(terms.ceiling), after, by_after, V(T(0)));
    if constexpr (Kind == LOCAL) return lane_if_above(after, V(-terms.shifts[i]), below, V(T(0)));
    else return below;
}

// What one evaluation of the drifts needs: its running sums, which are unwound, and the derivatives by them.
template <bool Above, class T, class V>
struct DriftBack {
    V *sums, *by_sums;

    // Returns forward i's drift. Below the pivot its own term was added last, so comes off first.
    KERNEL V drift(const V& weight, const T* g, int factors) const {
        if (!Above) {
            EACH_FACTOR(f, factors) sums[f] = sums[f] + weight * g[f];
        }
        return dot(sums, g, factors);
    }

    // Returns the derivative by the weight, given that by the drift.
    KERNEL V by_weight(const V& by_drift, const T* g, int factors) const {
        if (!Above) return V(T(0)) - dot(by_sums, g, factors);
        EACH_FACTOR(f, factors) by_sums[f] = by_sums[f] + by_drift * g[f];
        return dot(by_sums, g, factors);
    }

    // Returns the derivative by g[f], and moves that factor on to the next forward.
    KERNEL V by_loading(const V& by_drift, const V& weight, const T* g, int f) const {
        const V through_sums = weight * by_sums[f], own = by_drift * sums[f];
        if (Above) sums[f] = sums[f] - weight * g[f];
        else by_sums[f] = by_sums[f] + by_drift * g[f];
        return Above ? own + through_sums : own - through_sums;
    }
};

// scratch: z, the sums before and after the predictor, and the derivatives by those, which the caller has set.
template <int Kind, bool Above, class T, class V, class Sink>
KERNEL void sweep_back(const Paths<V>& paths, V* by_state, const StepTerms<T>& terms, const V& variance, int factors,
                       V* scratch, Sink& sink) {
    const long long stride = paths.stride;
    const V* z = scratch;
    const DriftBack<Above, T, V> before = {scratch + factors, scratch + 3 * factors};
    const DriftBack<Above, T, V> after = {scratch + 2 * factors, scratch + 4 * factors};
    const int end = Above ? terms.pivot - 1 : terms.pivot;
    for (int i = Above ? terms.count - 1 : terms.first; i != end; i += Above ? -1 : 1) {
        const T* g = terms.loadings + i * (factors + 1);
        const T per_accrual = T(1) / terms.accruals[i];
        const V rate = paths.tape[(terms.tape_row + 1 + i - terms.first) * stride], last = paths.state[i * stride];
        const V by_last = unless_bounded<Kind>(by_state[i * stride], last, i, terms);
        const Diffusion<V> at = diffusion<Kind>(rate, i, terms);
        if constexpr (Kind == GAUSSIAN) {  // whose drift does not depend on the forwards
            const V by_y = by_last * (last + terms.shifts[i]), one = T(1);
            before.drift(one, g, factors);
            before.by_weight(by_y, g, factors);
            EACH_FACTOR(f, factors)
                sink.loading(i, f, by_y * (z[f] - g[f]) + before.by_loading(by_y, one, g, f), terms.roots[i]);
            by_state[i * stride] = by_y / at.level;
            paths.state[i * stride] = rate;
            continue;
        }
        const V per_growth = V(T(1)) / (rate + per_accrual),
                unit = Kind == STOCHASTIC ? per_growth * variance : per_growth;
        const V weight = at.level * unit, drift = before.drift(weight, g, factors);
        const V y = drift + dot(z, g, factors) + convexity_weighted<Kind>(V(g[factors]), at, variance);
        const V whole = (last - rate) / lane_max(at.level, V(T(1e-30)));

        ByDiffusion<Kind, T, V> by;
        V by_rate = by_last, by_y, by_corrected = T(0), next_weight = T(0);
        if (terms.corrector) {
            const V grown = grown_by<Kind, T>(at, y), move = at.level * grown;
            const V level = at.level + (Kind == LOCAL ? at.slope * move : move),
                    next_per_growth = V(T(1)) / (rate + move + per_accrual);
            const V next_unit = Kind == STOCHASTIC ? next_per_growth * variance : next_per_growth;
            next_weight = level * next_unit;
            by_y = by.moved(by_last, at, y + (after.drift(next_weight, g, factors) - drift) * T(0.5), whole);
            by_corrected = by_y * T(0.5);
            const V by_next_weight = after.by_weight(by_corrected, g, factors), by_level = by_next_weight * next_unit;
            const V by_predicted = V(T(0)) - by_next_weight * next_weight * next_per_growth;
            by_rate = by_rate + by_predicted;
            by.level = by.level + by_level;
            if constexpr (Kind == LOCAL) by.slope = by.slope + by_level * move;
            by_y = by_y + by.moved(by_predicted + (Kind == LOCAL ? by_level * at.slope : by_level), at, y, grown);
        } else {
            by_y = by.moved(by_last, at, y, whole);
        }
        const V by_drift = by_y - by_corrected, by_weight = before.by_weight(by_drift, g, factors);
        by.level = by.level + by_weight * unit;
        if constexpr (Kind == LOCAL) by.slope = by.slope + by_y * g[factors];
        by_state[i * stride] = by_rate - by_weight * weight * per_growth + by.by_rate(at, i, terms, sink);
        paths.state[i * stride] = rate;

        const V by_convexity = convexity_weighted<Kind>(by_y, at, variance);
        EACH_FACTOR(f, factors) {
            V by_g = by_y * z[f] - by_convexity * g[f] + before.by_loading(by_drift, weight, g, f);
            if (terms.corrector) by_g = by_g + after.by_loading(by_corrected, next_weight, g, f);
            sink.loading(i, f, by_g, terms.roots[i]);
        }
    }
}

// Also sets the derivatives by the sums below the pivot, which the front's drift reads. z is as `add_front_drift` left
// it.
template <int Kind, class T, class V, class Sink>
KERNEL void front_back(const Paths<V>& paths, V* by_state, const StepTerms<T>& terms, const V& variance, int factors,
                       const V* z, V* by_sums, Sink& sink) {
    const int i = terms.first - 1;
    const T* g = terms.loadings + i * (factors + 1);
    const V common = dot(z, g, factors), per_size = V(T(1)) / lane_max(lane_sqrt(V(-2 * g[factors])), V(T(1e-30)));
    V by_common = T(0), by_half_square = T(0);
    for (int is_accruing = (terms.front & FRONT_ACCRUING) != 0; is_accruing >= 0; --is_accruing) {
        const long long row = (is_accruing ? terms.forward_count : i) * paths.stride;
        const V rate = paths.tape[(terms.tape_row + (is_accruing ? terms.count - i : 0)) * paths.stride];
        const V by_last = unless_bounded<Kind>(by_state[row], paths.state[row], i, terms);
        const Diffusion<V> at = diffusion<Kind>(rate, i, terms);
        const FrontShock<T, V> shock(is_accruing, paths, terms, lane_sqrt(variance));
        const V y = shock.template total<Kind>(common, g[factors], at, variance);
        ByDiffusion<Kind, T, V> by;
        const V by_y = by.moved(by_last, at, y, grown_by<Kind, T>(at, y));
        by.slope = by.slope + by_y * (shock.square * g[factors]);
        by_common = by_common + by_y * shock.mean;
        by_half_square =
            by_half_square + by_y * shock.own * per_size - convexity_weighted<Kind>(by_y * shock.square, at, variance);
        by_state[row] = by_last + by.by_rate(at, i, terms, sink);
        paths.state[row] = rate;
    }
    EACH_FACTOR(f, factors) {
        sink.loading(i, f, by_common * z[f] + by_half_square * g[f], terms.roots[i]);
        by_sums[f] = by_sums[factors + f] = by_common * (terms.corrector ? g[f] / 2 : g[f]);
    }
}

template <int Kind, class T, class V, class Sink>
KERNEL void step_forwards_back(const Paths<V>& paths, V* by_state, const StepTerms<T>& terms, int factors, V* scratch,
                               Sink& sink) {
    const long long stride = paths.stride;
    const V variance = Kind == STOCHASTIC ? paths.draws[terms.noise_row * stride] : V(T(1));
    const V* tape = paths.tape + (terms.tape_row + terms.count - terms.first + 1) * stride;
    V *sums = scratch + factors, *by_sums = scratch + 3 * factors;
    const auto restart = [&](int row) {
        read_shocks(paths, terms, factors, lane_sqrt(variance), scratch);
        EACH_FACTOR(f, 2 * factors) sums[f] = tape[(1 + row + f) * stride];
    };

    EACH_FACTOR(f, 2 * factors) by_sums[f] = T(0);
    if (terms.front) {
        restart(2 * factors);
        add_front_drift(terms, factors, sums, sums + factors, scratch);
        front_back<Kind>(paths, by_state, terms, variance, factors, scratch, by_sums, sink);
    }
    if (terms.pivot > terms.first) {
        restart(2 * factors);
        sweep_back<Kind, false>(paths, by_state, terms, variance, factors, scratch, sink);
    }
    EACH_FACTOR(f, 2 * factors) by_sums[f] = T(0);
    restart(0);
    sweep_back<Kind, true>(paths, by_state, terms, variance, factors, scratch, sink);

    V& by_accruing = by_state[terms.forward_count * stride];
    if (terms.front & FRONT_OPENING) {
        by_state[(terms.first - 1) * stride] = by_state[(terms.first - 1) * stride] + by_accruing;
        by_accruing = T(0);
    }
}
