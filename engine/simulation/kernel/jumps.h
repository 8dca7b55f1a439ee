// The jumps of one time step, which come before its gaussian move, and their adjoint. model/jumps.py has the model.
//
// With n jumps in the step, and X the sum of their n standard normals, log(1 + d L) moves by
//
//     n mean + X deviation + drift dt
//
// None of the three depends on the path, so this too waits in a forward's pending row, and is exact for any dt.

// The step's terms as its gaussian move takes them, once the jumps have opened the overnight rate.
template <class T>
KERNEL StepTerms<T> after_jumps(StepTerms<T> terms) {
    terms.front &= ~FRONT_OPENING;
    terms.noise_row = terms.noise(NOISE_DIFFUSION);
    return terms;
}

// What a rate's mean and its deviation are multiplied by: n and X, or for an overnight rate its shares of those.
template <class V>
struct Jumps {
    V count, size;

    template <class T>
    KERNEL V exponent(const T* row, T drift) const {
        return count * row[JUMP_MEAN] + (size * row[JUMP_DEVIATION] + drift);
    }
};

template <class T, class V>
KERNEL Jumps<V> draw_jumps(const Paths<V>& paths, const StepTerms<T>& terms) {
    const V z = paths.draws[terms.noise(NOISE_COUNT)];
    V count = T(0);
    for (int k = 0; k < terms.threshold_count && !lane_none_above(z, terms.count_thresholds[k]); ++k)
        count = lane_if_above(z, V(terms.count_thresholds[k]), count + T(1), count);
    return {count, lane_sqrt(count) * paths.draws[terms.noise(NOISE_SIZE)]};
}

// An overnight rate takes of each jump the share w of its period that is left. Given X, the sum of w x is normal.
//
// Jump j comes a fraction (a + j b) mod 1 of the way through the step, for uniform a and b. So two draws give any
// number of times, of which every two are independent.
template <class T, class V>
KERNEL Jumps<V> overnight_jumps(const Paths<V>& paths, const StepTerms<T>& terms, const Jumps<V>& jumps) {
    const V zero = T(0), one = T(1);
    const T first = terms.step_constants[STEP_FIRST_SHARE], fall = first - terms.step_constants[STEP_LAST_SHARE];
    const V stride = normal_call<T>(paths.draws[terms.noise(NOISE_TIME_STRIDE)]).slope;
    V fraction = normal_call<T>(paths.draws[terms.noise(NOISE_FIRST_TIME)]).slope;
    V shares = zero, squares = zero;
    for (int j = 0; !lane_none_above(jumps.count, T(j)); ++j) {
        const V share = lane_if_above(jumps.count, V(T(j)), lane_min(V(first) - fraction * fall, one), zero);
        shares = shares + share;
        squares = squares + share * share;
        fraction = fraction + stride;
        fraction = lane_if_above(fraction, one, fraction - one, fraction);
    }
    const V mean_share = shares / lane_max(jumps.count, one);
    const V own_variance = lane_if_above(jumps.count, one, lane_max(squares - shares * mean_share, zero), zero);
    return {shares, mean_share * jumps.size + lane_sqrt(own_variance) * paths.draws[terms.noise(NOISE_OWN_SIZE)]};
}

// The jumps of the current period's forward, or of its overnight rate, and the exponent that they make.
template <class T, class V>
struct FrontJumps {
    Jumps<V> jumps;
    V exponent;

    KERNEL FrontJumps(bool is_accruing, const Paths<V>& paths, const StepTerms<T>& terms, const Jumps<V>& whole) {
        const T* row = terms.table_row(terms.first_alive - 1);
        const T* constants = terms.step_constants;
        jumps = whole;
        if (is_accruing) jumps = overnight_jumps(paths, terms, whole);
        const T drift = is_accruing ? constants[STEP_OVERNIGHT_DRIFT] : row[JUMP_DRIFT] * constants[STEP_LENGTH];
        exponent = jumps.exponent(row, drift);
    }
};

template <class T, class V>
KERNEL void step_jumps(const Paths<V>& paths, const StepTerms<T>& terms) {
    const Jumps<V> jumps = draw_jumps(paths, terms);
    const T length = terms.step_constants[STEP_LENGTH];
    for (int i = terms.first_alive; i < terms.end_alive; ++i) {
        const T* row = terms.table_row(i);
        V& pending = paths.state[terms.pending_row(i)];
        pending = pending + jumps.exponent(row, row[JUMP_DRIFT] * length);
    }

    // Only hedges read these sums, so they have no adjoint.
    const auto add = [&](int sum, const V& term) INLINED {
        paths.state[terms.jump_sum_row(sum)] = paths.state[terms.jump_sum_row(sum)] + term;
    };
    add(JUMPS_COUNT, jumps.count);
    add(JUMPS_SIZE, jumps.size);
    add(JUMPS_EXPECTED, V(terms.step_constants[STEP_EXPECTED_JUMPS]));

    if (!terms.front) return;
    const int i = terms.first_alive - 1;
    if (terms.front & FRONT_OPENING) paths.state[terms.accruing_row()] = paths.state[i];
    for (int is_accruing = (terms.front & FRONT_ACCRUING) != 0; is_accruing >= 0; --is_accruing) {
        V& rate = paths.state[is_accruing ? terms.accruing_row() : i];
        rate = rate + (rate + terms.shift(i)) * growth<T>(FrontJumps<T, V>(is_accruing, paths, terms, jumps).exponent);
    }
}

// The adjoint of that, which needs no tape. `payoff` is the path's whole value, of which the derivatives are taken.
//
// sink.jump(i, column, value) receives the derivative by an entry of forward i's row. The count has no derivative on a
// path, so the sink also receives what makes its likelihood ratio: see `JumpSweep` in columns.py.
template <class T, class V, class Sink>
KERNEL void step_jumps_adjoint(const Paths<V>& paths, const Rows<V>& state_bar, const StepTerms<T>& terms,
                               const V& payoff, const V& seed, Sink& sink) {
    const bool wants_jumps = sink.wants_volatility && !sink.by_scales;
    if (!wants_jumps && !terms.front) return;
    const Jumps<V> jumps = draw_jumps(paths, terms);
    const T length = terms.step_constants[STEP_LENGTH];
    const auto pass_on = [&](int i, const V& y_bar, const Jumps<V>& taken) INLINED {
        sink.jump(i, JUMP_MEAN, y_bar * taken.count);
        sink.jump(i, JUMP_DEVIATION, y_bar * taken.size);
    };
    if (wants_jumps) {
        const V score = (jumps.count - terms.step_constants[STEP_EXPECTED_JUMPS]) * seed;
        sink.step_constant(SWEPT_SCORE, score);
        sink.step_constant(SWEPT_SCORED_PAYOFF, score * payoff);
        for (int i = terms.first_alive; i < terms.end_alive; ++i) {
            const V y_bar = state_bar[terms.pending_row(i)];
            pass_on(i, y_bar, jumps);
            sink.jump(i, JUMP_DRIFT, y_bar * length);
        }
    }

    if (!terms.front) return;
    const int i = terms.first_alive - 1;
    for (int is_accruing = (terms.front & FRONT_ACCRUING) != 0; is_accruing >= 0; --is_accruing) {
        const int row = is_accruing ? terms.accruing_row() : i;
        const FrontJumps<T, V> front(is_accruing, paths, terms, jumps);
        const V grown = growth<T>(front.exponent), shifted = paths.state[row] + terms.shift(i);
        const V y_bar = state_bar[row] * shifted;
        state_bar[row] = state_bar[row] * (grown + T(1));
        paths.state[row] = paths.state[row] - shifted * grown / (grown + T(1));
        if (!wants_jumps) continue;
        pass_on(i, y_bar, front.jumps);
        if (is_accruing) sink.step_constant(SWEPT_OVERNIGHT_DRIFT, y_bar);
        else sink.jump(i, JUMP_DRIFT, y_bar * length);
    }
    if (terms.front & FRONT_OPENING) close_accruing_adjoint(state_bar, terms);
}
