// One time step of the LIBOR market model: the same source for a GPU thread and for a SIMD vector of paths.
//
// Forward L_i has the accrual d_i, the factor loadings g_i and the local volatility s(L_i); v is the stochastic
// variance, or 1. With the bond that matures at T_m as numeraire (Jamshidian, "LIBOR and swap market models and
// measures", 1997; Karasinski's equation 4),
//
//     dL_i = s(L_i) g_i . (mu_i dt + sqrt(v) dW),        w_j = d_j s(L_j) v / (1 + d_j L_j)
//     mu_i =  the sum of w_j g_j over m <= j <= i        if i >= m, which the code calls above the numeraire
//     mu_i = -the sum of w_j g_j over i < j < m          if i < m
//
// Going away from the numeraire, each mu is the last one plus one term, so a step costs forwards x factors (Joshi,
// "Rapid computation of drifts in a reduced factor LIBOR market model", 2003). The predictor moves each forward with
// today's drift, as diffusion.h says. The corrector then moves it by half of the change that this makes to the drift
// (Hunter, Jaeckel and Joshi, "Getting the drift", 2001).

// 1 / d + L, the denominator of a drift's weight. A skew can carry the predictor through the floor, so this has one.
template <int Kind, class T, class V>
KERNEL V weight_denominator(const V& rate, int i, const StepTerms<T>& terms) {
    if constexpr (Kind == STOCHASTIC) return lane_max(rate, V(terms.floor(i))) + terms.per_accrual(i);
    else return rate + terms.per_accrual(i);
}

// The weight w of forward i in the drifts.
template <int Kind, class T, class V>
KERNEL V drift_weight(const V& rate, const V& vol, const V& variance, int i, const StepTerms<T>& terms) {
    return times_variance<Kind>(vol, variance) / weight_denominator<Kind>(rate, i, terms);
}

// Returns start + g . sums, and adds this forward's term to the running sums. Above the numeraire a forward's own term
// is part of its drift. Below, it is not, and is subtracted. So the call with `Above` negated undoes this one.
template <bool Above, class T, class V>
KERNEL V running_drift(V start, const V& weight, const T* g, int factors, V* sums) {
    EACH_FACTOR(f, factors) {
        if (Above) sums[f] = sums[f] + weight * g[f];
        start = start + sums[f] * g[f];
        if (!Above) sums[f] = sums[f] - weight * g[f];
    }
    return start;
}

// Forwards are stepped a block at a time, in a few short loops. A CPU overlaps the turns of a short loop, and so hides
// the latency of the divisions and series; in one long loop it cannot. On a GPU a block is one forward.
struct Block {
    int first, size, direction;

    KERNEL int forward(int k) const { return first + direction * k; }
};

// Calls `visit` with each block of the `count` forwards that run from `first` in that direction.
template <class Visit>
KERNEL void each_block(int first, int count, int direction, const Visit& visit) {
    for (int done = 0; done < count; done += BLOCK_SIZE)
        visit(Block{first + direction * done, block_size(count - done), direction});
}

template <bool Above, class T>
KERNEL int forwards_on_side(const StepTerms<T>& terms) {
    return Above ? terms.end_alive - terms.numeraire_index : terms.numeraire_index - terms.first_alive;
}

// `predictor_sums` is sqrt(v) z plus the sum of w g so far. `corrector_sums` is half of the sum's change.
template <int Kind, bool Above, class T, class V>
KERNEL void evolve_block(const Paths<V>& paths, const StepTerms<T>& terms, const Block& block, const V& variance,
                         int factors, V* predictor_sums, V* corrector_sums) {
    // The state is L, not L + shift, so that a large shift costs float32 no digits.
    V rates[BLOCK_SIZE], weights[BLOCK_SIZE], exponents[BLOCK_SIZE];
    V vols[BLOCK_SIZE], slopes[BLOCK_SIZE];  // kept only where they are costly to find again
    const auto linear_vol = [&](int k) INLINED {
        if constexpr (Kind == LOCAL) return LocalVol<V>{vols[k], slopes[k]};
        else return local_vol<Kind>(rates[k], block.forward(k), terms);
    };

    // a) The predictor's exponents: the shock, and the drift at the step's start.
    for (int k = 0; k < block.size; ++k) {
        const int i = block.forward(k);
        const T* g = terms.pseudo_root(i, factors);
        const V rate = rates[k] = paths.state[i];
        if (paths.is_taped()) paths.tape[terms.taped_forward(i)] = rate;
        const LocalVol<V> vol = local_vol<Kind>(rate, i, terms);
        if constexpr (Kind == LOCAL) vols[k] = vol.value, slopes[k] = vol.slope;
        const V weight = weights[k] = drift_weight<Kind>(rate, vol.value, variance, i, terms);
        const V convexity = times_slope_and_variance<Kind>(V(g[factors]), vol.slope, variance);
        exponents[k] = running_drift<Above>(convexity, weight, g, factors, predictor_sums);
    }
    // b) The predicted forwards.
    for (int k = 0; k < block.size; ++k) {
        const int i = block.forward(k);
        const LocalVol<V> vol = linear_vol(k);
        const V move = vol.value * relative_move<Kind>(vol.slope, exponents[k], i, terms);
        if constexpr (Kind == LOCAL) vols[k] = vol.value + vol.slope * move;
        if (terms.corrector) rates[k] = rates[k] + move;
        else paths.state[i] = bounded<Kind>(rates[k] + move, i, terms);
    }
    if (!terms.corrector) return;
    // c) The corrector's exponents: half of the change that those make to the drift.
    for (int k = 0; k < block.size; ++k) {
        const int i = block.forward(k);
        const V change = (drift_weight<Kind>(rates[k], linear_vol(k).value, variance, i, terms) - weights[k]) * T(0.5);
        exponents[k] = running_drift<Above>(V(T(0)), change, terms.pseudo_root(i, factors), factors, corrector_sums);
    }
    // d) The corrected forwards.
    for (int k = 0; k < block.size; ++k) {
        const int i = block.forward(k);
        const LocalVol<V> vol = linear_vol(k);
        const V move = vol.value * relative_move<Kind, true>(vol.slope, exponents[k], i, terms);
        paths.state[i] = bounded<Kind>(rates[k] + move, i, terms);
    }
}

// Under gaussian dynamics every weight is 1, so y does not depend on the forwards, and a step just adds it to
// log(1 + d L). A forward's exponents therefore wait in its pending row until a payoff is about to read it. The sums of
// w g are the same on every path, so they run folded, in the room of the corrector's, and join the shocks at the end.
template <bool Above, class T, class V>
KERNEL void add_pending_exponents(const Paths<V>& paths, const StepTerms<T>& terms, const Block& side, int factors,
                                  V* sums) {
    V* drift_sums = sums + factors;
    for (int k = 0; k < side.size; ++k) {
        const int i = side.forward(k);
        const T* g = terms.pseudo_root(i, factors);
        V convexity = g[factors];
        auto drift = folded(convexity);
        EACH_FACTOR(f, factors) {
            auto& drift_sum = folded(drift_sums[f]);
            if (Above) drift_sum += g[f];
            drift += drift_sum * g[f];
            if (!Above) drift_sum -= g[f];
        }
        V pending = paths.state[terms.pending_row(i)];
        EACH_FACTOR(f, factors) pending = pending + sums[f] * g[f];
        paths.state[terms.pending_row(i)] = pending + lane_spread<V>(drift);
    }
    EACH_FACTOR(f, factors) {
        sums[f] = sums[f] + lane_spread<V>(folded(drift_sums[f]));
        drift_sums[f] = T(0);
    }
}

template <class T, class V>
KERNEL void apply_pending_exponents(const Paths<V>& paths, const StepTerms<T>& terms) {
    for (int i = terms.first_alive; i < terms.end_read; ++i) {
        const V rate = paths.state[i];
        if (paths.is_taped()) paths.tape[terms.taped_forward(i)] = rate;
        const V move = (rate + terms.shift(i)) * small_growth<T>(paths.state[terms.pending_row(i)]);
        paths.state[i] = bounded<GAUSSIAN>(rate + move, i, terms);
        paths.state[terms.pending_row(i)] = T(0);
    }
}

// Steps the forwards on one side of the numeraire, going away from it. Leaves the two final sums in `sums`.
template <int Kind, bool Above, class T, class V>
KERNEL void evolve_forwards(const Paths<V>& paths, const StepTerms<T>& terms, const V& variance, const V* shocks,
                            int factors, V* sums) {
    EACH_FACTOR(f, factors) sums[f] = shocks[f], sums[factors + f] = T(0);
    const int nearest = Above ? terms.numeraire_index : terms.numeraire_index - 1;
    const int count = forwards_on_side<Above>(terms);
    constexpr int direction = Above ? 1 : -1;
    if constexpr (Kind == GAUSSIAN) {
        add_pending_exponents<Above>(paths, terms, Block{nearest, count, direction}, factors, sums);
    } else {
        each_block(nearest, count, direction, [&](const Block& block) INLINED {
            evolve_block<Kind, Above>(paths, terms, block, variance, factors, sums, sums + factors);
        });
    }
    if (paths.is_taped()) {
        EACH_FACTOR(f, 2 * factors) paths.tape[terms.taped_sums(Above, factors) + f] = sums[f];
    }
}

// The current period's forward keeps its last loading g. Its overnight rate has a share of g that falls to 0 through
// the period (Lyashenko and Mercurio, 2019), so only part of that rate's shock is the step's, and the rest is its own.
template <class T, class V>
struct FrontShock {
    T mean_share = 1, mean_squared_share = 1;
    V own_shock = T(0);  // for each unit of |g|

    KERNEL FrontShock(bool is_accruing, const Paths<V>& paths, const StepTerms<T>& terms, const V& variance) {
        if (!is_accruing) return;
        const T deviation = terms.step_constants[STEP_OVERNIGHT_DEVIATION];
        mean_share = terms.step_constants[STEP_OVERNIGHT_MEAN];
        mean_squared_share = mean_share * mean_share + deviation * deviation;
        own_shock = paths.draws[terms.noise_row] * lane_sqrt(variance) * deviation;
    }

    // The rate's y. `common` is the forward's shock and drift, and `convexity` its -|g|^2 / 2.
    template <int Kind>
    KERNEL V exponent(const V& common, T convexity, const V& slope, const V& variance) const {
        return common * mean_share + own_shock * lane_sqrt(V(-2 * convexity)) +
               times_slope_and_variance<Kind>(V(mean_squared_share * convexity), slope, variance);
    }
};

// Moves the current period's forward, and its overnight rate if that is accruing. Neither enters a drift. `sums` are
// those left by the forwards below the numeraire.
template <int Kind, class T, class V>
KERNEL void evolve_front(const Paths<V>& paths, const StepTerms<T>& terms, const V& variance, int factors,
                         const V* sums) {
    const int i = terms.first_alive - 1;
    const T* g = terms.pseudo_root(i, factors);
    const V common = dot(sums, g, factors) + dot(sums + factors, g, factors);
    for (int is_accruing = (terms.front & FRONT_ACCRUING) != 0; is_accruing >= 0; --is_accruing) {
        V& rate = paths.state[is_accruing ? terms.accruing_row() : i];
        if (paths.is_taped()) paths.tape[is_accruing ? terms.taped_accruing() : terms.taped_forward(i)] = rate;
        const LocalVol<V> vol = local_vol<Kind>(rate, i, terms);
        const FrontShock<T, V> shock(is_accruing, paths, terms, variance);
        const V y = shock.template exponent<Kind>(common, g[factors], vol.slope, variance);
        rate = bounded<Kind>(rate + vol.value * relative_move<Kind>(vol.slope, y, i, terms), i, terms);
    }
}

template <int Kind, class T, class V>
KERNEL void step_forwards(const Paths<V>& paths, const StepTerms<T>& terms, int factors, V* scratch) {
    V *shocks = scratch, *sums = scratch + factors;
    if (terms.front & FRONT_OPENING) paths.state[terms.accruing_row()] = paths.state[terms.first_alive - 1];
    V variance = T(1);
    if constexpr (Kind == STOCHASTIC) {
        variance = evolve_variance(paths, terms, factors);
        read_shocks(paths, terms, factors, lane_sqrt(variance), shocks);
        const T root_length = 1 / terms.step_constants[STEP_PER_ROOT_LENGTH];
        EACH_FACTOR(f, factors) add_to_sum(paths, terms, SUM_MOTIONS + f, shocks[f] * root_length);
    } else {
        read_shocks(paths, terms, factors, T(1), shocks);
    }
    evolve_forwards<Kind, true>(paths, terms, variance, shocks, factors, sums);
    if (forwards_on_side<false>(terms) || terms.front)
        evolve_forwards<Kind, false>(paths, terms, variance, shocks, factors, sums);
    if constexpr (Kind == GAUSSIAN) apply_pending_exponents(paths, terms);
    if (terms.front) evolve_front<Kind>(paths, terms, variance, factors, sums);
}
