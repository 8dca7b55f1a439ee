// The dynamics: dL = level(L) sqrt(v) g . dW.
//
// Within a step the level is taken as linear in L, so every law moves as a shifted lognormal one does. That is exact
// where the level is linear, and otherwise errs only by its curvature.

// level, and its first and second derivatives by L. For a table, also where it was read.
template <class V>
struct Diffusion {
    V level, slope, bend, cell, part, pace;
};

// A row of the table is (centre, 1 / width, reach, cells a unit), then a quadratic spline in asinh((L - centre) /
// width).
constexpr int TABLE_HEAD = 4;

template <class T, class V>
KERNEL Diffusion<V> read_table(const V& rate, const T* row, int knots) {
    const V zero = T(0), free = (rate - row[0]) * row[1], m = lane_max(lane_min(free, V(row[2])), V(-row[2]));
    const V root = lane_sqrt(m * m + T(1)), per_root = V(T(1)) / root;
    const V place = lane_log(m + root) * row[3] + T(0.5) * (knots - 2);
    Diffusion<V> at;
    // The order of the operands turns a NaN into a cell that exists.
    at.cell = lane_floor(lane_min(V(T(knots - 3)), lane_max(zero, place)));
    at.part = place - at.cell;
    at.pace = per_root * (row[1] * row[3]);
    V c[3];
    lane_gather<3>(row + TABLE_HEAD, at.cell, c);
    const V rise = c[1] - c[0], curve = c[2] - c[1] - rise, steepness = rise + curve * at.part;
    at.level = (c[0] + c[1] + (rise + steepness) * at.part) * T(0.5);
    at.slope = steepness * at.pace;
    at.bend = lane_if_above(V(row[2] * row[2]), free * free,
                            (curve * at.pace - steepness * m * per_root * per_root * row[1]) * at.pace, zero);
    return at;
}

template <int Kind, class T, class V>
KERNEL Diffusion<V> diffusion(const V& rate, int i, const StepTerms<T>& terms) {
    const V zero = T(0), shifted = rate + terms.shifts[i];
    if constexpr (Kind != LOCAL) {
        return {shifted, T(1), zero, zero, zero, zero};
    } else {
        if (terms.knots) return read_table(rate, terms.table + i * (TABLE_HEAD + terms.knots), terms.knots);
        if (terms.power == 0) return {T(1), zero, zero, zero, zero, zero};
        const V least = T(1e-12), x = lane_max(shifted, least), per_x = V(T(1)) / x;
        const V level =
            lane_if_above(shifted, least, lane_max(growth<T>(lane_log(x) * terms.power) + T(1), zero), zero);
        const V slope = level * per_x * terms.power;
        return {level, slope, slope * per_x * (terms.power - 1), zero, zero, zero};
    }
}

// The move, in units of the level, that the shock y makes.
template <int Kind, class T, class V>
KERNEL V grown_by(const Diffusion<V>& at, const V& y) {
    if constexpr (Kind == LOCAL) return sloped_growth<T>(at.slope, y);
    else if constexpr (Kind == GAUSSIAN) return tiny_growth<T>(y);
    else return growth<T>(y);
}

// x times the level's slope and the step's variance, where those are not 1.
template <int Kind, class V>
KERNEL V convexity_weighted(const V& x, const Diffusion<V>& at, const V& variance) {
    if constexpr (Kind == LOCAL) return x * at.slope;
    else if constexpr (Kind == STOCHASTIC) return x * variance;
    else return x;
}

// A forward is absorbed at minus its shift, which only a local law can reach.
template <int Kind, class T, class V>
KERNEL V bounded(const V& rate, int i, const StepTerms<T>& terms) {
    if constexpr (Kind == LOCAL) return lane_max(lane_min(rate, V(terms.ceiling)), V(-terms.shifts[i]));
    else return lane_min(rate, V(terms.ceiling));
}

// The logarithm of the normal law's tail above z, by Abramowitz and Stegun's 26.2.17, which is good to 1e-7.
template <class T, class V>
KERNEL V log_tail(const V& z) {
    const V zero = T(0), t = V(T(1)) / (lane_max(z, zero - z) * T(0.2316419) + T(1)), exponent = z * z * T(-0.5);
    const V ratio =
        ((((t * T(1.330274429) - T(1.821255978)) * t + T(1.781477937)) * t - T(0.356563782)) * t + T(0.319381530)) * t *
        T(0.3989422804014327);
    const V far = lane_if_above(z, zero, ratio, V(T(1)) - ratio * (growth<T>(exponent) + T(1)));
    return lane_log(far) + lane_if_above(z, zero, exponent, zero);
}

// Andersen's QE step of dv = k (1 - v) dt + e sqrt(v) dZ. Both of its branches rise with z, so nearby models stay
// close. paces[3] is exp(-k dt), and the variance of the step is paces[4] v + paces[5]. Returns the step's mean of v.
template <class T, class V>
KERNEL V step_variance(V& variance, const V& z, const T* paces) {
    const V one = T(1), mean = (variance - one) * paces[3] + one;
    const V ratio = (variance * paces[4] + paces[5]) / lane_max(mean * mean, V(T(1e-30)));
    const V half = lane_min(ratio, V(T(1.5))) * T(0.5), kept = lane_sqrt(one - half);
    const V root = lane_sqrt(kept) + lane_sqrt(half / (one + kept)) * z, scale = (ratio + one) * T(0.5);
    const V tail = lane_max(V(T(0)) - log_tail<T>(z) - lane_log(scale), V(T(0))) * scale;
    const V before = variance;
    variance = mean * lane_if_above(ratio, V(T(1.5)), tail, root * root);
    return (before + variance) * T(0.5);
}
