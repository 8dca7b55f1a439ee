// The step of Jamshidian's swap market model, and its reverse. The state is the co-terminal swap rates S.
//
// In units of the last bond, annuity i is A[i] = A[i+1] + d[i] B[i+1], and bond i is B[i] = 1 + S[i] A[i]. Their
// volatilities are a[i] = a[i+1] + d[i] b[i+1] and b[i] = S[i] (a[i] + A[i] g[i]). The drift of log S[i] in the measure
// of the pivot's bond is g[i] . (b[pivot] / B[pivot] - a[i] / A[i]).
//
// With the corrector a step is two moves, each with half of the drift, and the first with the shock. Each move's tape
// is the rates as they were.

// From swap i's annuity and its volatility to swap i - 1's.
template <class T, class V>
KERNEL void lengthen(V& annuity, V* volatility, const V& rate, const T* g, T accrual, int factors) {
    EACH_FACTOR(f, factors) volatility[f] = volatility[f] + rate * (volatility[f] + annuity * g[f]) * accrual;
    annuity = annuity + (rate * annuity + T(1)) * accrual;
}

// Lengthens from the last swap down to `lowest`, whose annuity it returns, and finds the pivot's volatility on the way.
template <class T, class V>
KERNEL V down_to(int lowest, const V* rates, long long stride, const StepTerms<T>& terms, int factors, V* volatility,
                 V* pivot) {
    EACH_FACTOR(f, factors) volatility[f] = pivot[f] = T(0);
    V annuity = terms.accruals[terms.count - 1];
    for (int i = terms.count - 1; i >= lowest; --i) {
        const T* g = terms.loadings + i * (factors + 1);
        const V rate = rates[i * stride];
        if (i == terms.pivot) {
            EACH_FACTOR(f, factors) pivot[f] = rate * (volatility[f] + annuity * g[f]) / (rate * annuity + T(1));
        }
        if (i > lowest) lengthen(annuity, volatility, rate, g, terms.accruals[i - 1], factors);
    }
    return annuity;
}

template <class T, class V>
KERNEL void step_swaps(const Paths<V>& paths, const StepTerms<T>& terms, int factors, V* scratch) {
    V *z = scratch, *volatility = scratch + factors, *pivot = scratch + 2 * factors;
    const int lowest = terms.first - 1;
    read_shocks(paths, terms, factors, T(1), z);
    for (int move = 0; move <= terms.corrector; ++move) {
        down_to(terms.pivot, paths.state, paths.stride, terms, factors, volatility, pivot);
        EACH_FACTOR(f, factors) volatility[f] = T(0);
        V annuity = terms.accruals[terms.count - 1];
        for (int i = terms.count - 1; i >= lowest; --i) {
            const T* g = terms.loadings + i * (factors + 1);
            const V rate = paths.state[i * paths.stride];
            if (paths.tape)
                paths.tape[(terms.tape_row + move * (terms.count - lowest) + i - lowest) * paths.stride] = rate;
            V y = (dot(pivot, g, factors) - dot(volatility, g, factors) / annuity) * T(terms.corrector ? 0.5 : 1);
            if (move == 0) y = y + dot(z, g, factors) + g[factors];
            paths.state[i * paths.stride] = lane_min(rate + rate * growth<T>(y), V(terms.ceiling));
            if (i > lowest) lengthen(annuity, volatility, rate, g, terms.accruals[i - 1], factors);
        }
    }
}

// Runs up from the longest swap, undoing `lengthen` as it goes.
template <class T, class V, class Sink>
KERNEL void step_swaps_back(const Paths<V>& paths, V* by_state, const StepTerms<T>& terms, int factors, V* scratch,
                            Sink& sink) {
    V *z = scratch, *volatility = scratch + factors, *pivot = scratch + 2 * factors;
    V *by_volatility = scratch + 3 * factors, *by_pivot = scratch + 4 * factors;
    const long long stride = paths.stride;
    const int lowest = terms.first - 1;
    const T share = terms.corrector ? 0.5 : 1;
    read_shocks(paths, terms, factors, T(1), z);
    for (int move = terms.corrector; move >= 0; --move) {
        const V* rates = paths.tape + (terms.tape_row + move * (terms.count - lowest) - lowest) * stride;
        V annuity = down_to(lowest, rates, stride, terms, factors, volatility, pivot), by_annuity = T(0);
        EACH_FACTOR(f, factors) by_volatility[f] = by_pivot[f] = T(0);
        // by_state holds the derivatives by each exponent until the pass after this.
        for (int i = lowest; i < terms.count; ++i) {
            const V last = paths.state[i * stride];
            const V by_y = by_state[i * stride] =
                unless_bounded<SWAP_RATES>(by_state[i * stride], last, i, terms) * last;
            EACH_FACTOR(f, factors) by_pivot[f] = by_pivot[f] + by_y * (share * terms.loadings[i * (factors + 1) + f]);
        }
        for (int i = lowest; i < terms.count; ++i) {
            const T* g = terms.loadings + i * (factors + 1);
            const T accrual = i > lowest ? terms.accruals[i - 1] : T(0);
            const V rate = rates[i * stride], by_y = by_state[i * stride], shorter = V(T(1)) / (rate * accrual + T(1));
            annuity = (annuity - accrual) * shorter;
            const V per_annuity = V(T(1)) / annuity, by_drift = by_y * share;
            const V at_pivot = i == terms.pivot ? V(T(1)) / (rate * annuity + T(1)) : V(T(0));
            V by_bond = by_annuity * accrual, by_rate = by_y / lane_max(rate, V(T(1e-30)));
            EACH_FACTOR(f, factors) {
                volatility[f] = (volatility[f] - rate * annuity * (accrual * g[f])) * shorter;
                const V by_bond_volatility = by_volatility[f] * accrual + by_pivot[f] * at_pivot;
                const V relative = volatility[f] * per_annuity, passed = rate * by_bond_volatility;
                by_bond = by_bond - by_pivot[f] * pivot[f] * at_pivot;
                by_rate = by_rate + by_bond_volatility * (volatility[f] + annuity * g[f]);
                by_volatility[f] = by_volatility[f] + passed - by_drift * per_annuity * g[f];
                by_annuity = by_annuity + (passed + by_drift * relative * per_annuity) * g[f];
                const V by_g = by_drift * (pivot[f] - relative) + passed * annuity;
                sink.loading(i, f, move == 0 ? by_g + by_y * (z[f] - g[f]) : by_g, terms.roots[i]);
            }
            by_annuity = by_annuity + by_bond * rate;
            by_state[i * stride] = by_rate + by_bond * annuity;
            paths.state[i * stride] = rate;
        }
    }
}

// Any law's step, and its reverse.
template <int Kind, class T, class V>
KERNEL void step(const Paths<V>& paths, const StepTerms<T>& terms, int factors, V* scratch) {
    if constexpr (Kind == SWAP_RATES) step_swaps(paths, terms, factors, scratch);
    else step_forwards<Kind>(paths, terms, factors, scratch);
}

template <int Kind, class T, class V, class Sink>
KERNEL void step_back(const Paths<V>& paths, V* by_state, const StepTerms<T>& terms, int factors, V* scratch,
                      Sink& sink) {
    if constexpr (Kind == SWAP_RATES) step_swaps_back(paths, by_state, terms, factors, scratch, sink);
    else step_forwards_back<Kind>(paths, by_state, terms, factors, scratch, sink);
}
