// The step of Jamshidian's swap market model (1997), and its adjoint. The state is the co-terminal swap rates S.
//
// In units of the last bond, annuity i is A[i] = A[i+1] + d[i] B[i+1], and bond i is B[i] = 1 + S[i] A[i]. Their
// volatilities are a[i] = a[i+1] + d[i] b[i+1] and b[i] = S[i] (a[i] + A[i] g[i]). With bond m as numeraire, the drift
// of log S[i] is g[i] . (b[m] / B[m] - a[i] / A[i]).
//
// With the corrector a step is two moves, each with half of the drift, and the first with the shock. Each move's tape
// is the rates as they were.

// Goes from swap i's annuity and its volatility to swap i - 1's.
template <class T, class V>
KERNEL void lengthen(V& annuity, V* annuity_vol, const V& rate, const T* g, T accrual, int factors) {
    EACH_FACTOR(f, factors) annuity_vol[f] = annuity_vol[f] + rate * (annuity_vol[f] + annuity * g[f]) * accrual;
    annuity = annuity + (rate * annuity + T(1)) * accrual;
}

// Lengthens from the last swap down to `lowest`, whose annuity it returns. On the way it finds b[m] / B[m].
template <class T, class V>
KERNEL V lengthen_to(int lowest, const Rows<V>& rates, const StepTerms<T>& terms, int factors, V* annuity_vol,
                     V* numeraire_vol) {
    EACH_FACTOR(f, factors) annuity_vol[f] = numeraire_vol[f] = T(0);
    V annuity = terms.accrual(terms.end_alive - 1);
    for (int i = terms.end_alive - 1; i >= lowest; --i) {
        const T* g = terms.pseudo_root(i, factors);
        const V rate = rates[i];
        if (i == terms.numeraire_index) {
            EACH_FACTOR(f, factors)
                numeraire_vol[f] = rate * (annuity_vol[f] + annuity * g[f]) / (rate * annuity + T(1));
        }
        if (i > lowest) lengthen(annuity, annuity_vol, rate, g, terms.accrual(i - 1), factors);
    }
    return annuity;
}

// The rates before one of the step's moves, indexed by the swap's number.
template <class T, class V>
KERNEL Rows<V> taped_swap_rates(const Paths<V>& paths, const StepTerms<T>& terms, int move) {
    const int lowest = terms.first_alive - 1;
    const int row = terms.tape_row + move * (terms.end_alive - lowest) - lowest;
    return {paths.tape.first + row * paths.tape.stride, paths.tape.stride};
}

template <class T, class V>
KERNEL void step_swaps(const Paths<V>& paths, const StepTerms<T>& terms, int factors, V* scratch) {
    V *z = scratch, *annuity_vol = scratch + factors, *numeraire_vol = scratch + 2 * factors;
    const int lowest = terms.first_alive - 1;
    const T drift_share = terms.corrector ? 0.5 : 1;
    read_shocks(paths, terms, factors, T(1), z);
    for (int move = 0; move <= terms.corrector; ++move) {
        lengthen_to(terms.numeraire_index, paths.state, terms, factors, annuity_vol, numeraire_vol);
        EACH_FACTOR(f, factors) annuity_vol[f] = T(0);
        V annuity = terms.accrual(terms.end_alive - 1);
        for (int i = terms.end_alive - 1; i >= lowest; --i) {
            const T* g = terms.pseudo_root(i, factors);
            const V rate = paths.state[i];
            if (paths.is_taped()) taped_swap_rates(paths, terms, move)[i] = rate;
            V y = (dot(numeraire_vol, g, factors) - dot(annuity_vol, g, factors) / annuity) * drift_share;
            if (move == 0) y = y + dot(z, g, factors) + g[factors];
            paths.state[i] = lane_min(rate + rate * growth<T>(y), V(terms.ceiling));
            if (i > lowest) lengthen(annuity, annuity_vol, rate, g, terms.accrual(i - 1), factors);
        }
    }
}

// Runs from the longest swap to the shortest, undoing `lengthen` as it goes.
template <class T, class V, class Sink>
KERNEL void step_swaps_adjoint(const Paths<V>& paths, const Rows<V>& state_bar, const StepTerms<T>& terms, int factors,
                               V* scratch, Sink& sink) {
    V *z = scratch, *annuity_vol = scratch + factors, *numeraire_vol = scratch + 2 * factors;
    V *annuity_vol_bar = scratch + 3 * factors, *numeraire_vol_bar = scratch + 4 * factors;
    const int lowest = terms.first_alive - 1;
    const T drift_share = terms.corrector ? 0.5 : 1;
    read_shocks(paths, terms, factors, T(1), z);
    for (int move = terms.corrector; move >= 0; --move) {
        const Rows<V> rates = taped_swap_rates(paths, terms, move);
        V annuity = lengthen_to(lowest, rates, terms, factors, annuity_vol, numeraire_vol);
        V annuity_bar = T(0);
        EACH_FACTOR(f, factors) annuity_vol_bar[f] = numeraire_vol_bar[f] = T(0);
        // Between this loop and the next, state_bar holds the derivatives by each exponent.
        for (int i = lowest; i < terms.end_alive; ++i) {
            const T* g = terms.pseudo_root(i, factors);
            const V last = paths.state[i];
            const V y_bar = state_bar[i] = unless_bounded<SWAP_RATES>(state_bar[i], last, i, terms) * last;
            EACH_FACTOR(f, factors) numeraire_vol_bar[f] = numeraire_vol_bar[f] + y_bar * (drift_share * g[f]);
        }
        if (sink.wants_shocks && move == 0) {
            EACH_FACTOR(f, factors) sink.shock(f, numeraire_vol_bar[f] * (1 / drift_share));
        }
        for (int i = lowest; i < terms.end_alive; ++i) {
            const T* g = terms.pseudo_root(i, factors);
            const T accrual = i > lowest ? terms.accrual(i - 1) : T(0);
            const V rate = rates[i];
            const V y_bar = state_bar[i];
            const V drift_bar = y_bar * drift_share;
            const V per_growth = V(T(1)) / (rate * accrual + T(1));
            annuity = (annuity - accrual) * per_growth;
            const V per_annuity = V(T(1)) / annuity;
            const V per_numeraire = i == terms.numeraire_index ? V(T(1)) / (rate * annuity + T(1)) : V(T(0));
            V bond_bar = annuity_bar * accrual;
            V rate_bar = y_bar / lane_max(rate, V(T(1e-30)));
            EACH_FACTOR(f, factors) {
                annuity_vol[f] = (annuity_vol[f] - rate * annuity * (accrual * g[f])) * per_growth;
                const V bond_vol_bar = annuity_vol_bar[f] * accrual + numeraire_vol_bar[f] * per_numeraire;
                const V relative_vol = annuity_vol[f] * per_annuity;
                const V leg_vol_bar = rate * bond_vol_bar;  // by a[i] + A[i] g[i]
                bond_bar = bond_bar - numeraire_vol_bar[f] * numeraire_vol[f] * per_numeraire;
                rate_bar = rate_bar + bond_vol_bar * (annuity_vol[f] + annuity * g[f]);
                annuity_vol_bar[f] = annuity_vol_bar[f] + leg_vol_bar - drift_bar * per_annuity * g[f];
                annuity_bar = annuity_bar + (leg_vol_bar + drift_bar * relative_vol * per_annuity) * g[f];
                if (!sink.wants_volatility) continue;
                const V g_bar = drift_bar * (numeraire_vol[f] - relative_vol) + leg_vol_bar * annuity;
                pass_on_pseudo_root(move == 0 ? g_bar + y_bar * (z[f] - g[f]) : g_bar, i, f, g, terms, sink);
            }
            annuity_bar = annuity_bar + bond_bar * rate;
            state_bar[i] = rate_bar + bond_bar * annuity;
            paths.state[i] = rate;
        }
    }
}

// The step of any kind of diffusion. `scratch` holds SCRATCH_A_FACTOR values for each factor.
//
// Under jumps the caller runs `step_jumps`, and then a gaussian step on the terms `after_jumps`.
template <int Kind, class T, class V>
KERNEL void step(const Paths<V>& paths, const StepTerms<T>& terms, int factors, V* scratch) {
    if constexpr (Kind == SWAP_RATES) step_swaps(paths, terms, factors, scratch);
    else step_forwards<Kind>(paths, terms, factors, scratch);
}

template <int Kind, class T, class V, class Sink>
KERNEL void step_adjoint(const Paths<V>& paths, const Rows<V>& state_bar, const StepTerms<T>& terms, int factors,
                         V* scratch, Sink& sink) {
    if constexpr (Kind == SWAP_RATES) step_swaps_adjoint(paths, state_bar, terms, factors, scratch, sink);
    else step_forwards_adjoint<Kind>(paths, state_bar, terms, factors, scratch, sink);
}
