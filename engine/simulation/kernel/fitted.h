// The payoff instructions that read a regression's coefficients from a table. payoffs/quadratics.py and
// payoffs/hedge_gains.py describe the tables, and are the readable twins of this file.
//
// A list such as `x` holds the numbers of registers.

constexpr double CLIP_DEVIATIONS = 4;

template <class T, class V>
KERNEL V weighted_sum(V sum, const T* weights, const Rows<V>& registers, const int* terms, int count) {
    for (int j = 0; j < count; ++j) sum = sum + registers[terms[j]] * weights[j];
    return sum;
}

// Sets each x to its regressor, centred, scaled and clipped as the head of a quadratic's table says.
template <class T, class V>
KERNEL void standardise(const T* table, const Rows<V>& registers, const int* regressors, const int* x, int count) {
    for (int i = 0; i < count; ++i) {
        const V scaled = (registers[regressors[i]] - table[i]) * table[count + i];
        registers[x[i]] = lane_min(lane_max(scaled, V(T(-CLIP_DEVIATIONS))), V(T(CLIP_DEVIATIONS)));
    }
}

KERNEL int quadratic_length(int count) { return 2 * count + (count + 1) * (count + 2) / 2 + (count > 0); }

template <class T, class V>
KERNEL V quadratic(const T* table, const Rows<V>& registers, const int* x, int count) {
    const T *linear = table + 2 * count + 1, *products = linear + count;
    V sum = linear[-1];
    for (int i = 0; i < count; products += count - i, ++i)
        sum = sum + registers[x[i]] * weighted_sum(V(linear[i]), products, registers, x + i, count - i);
    return count ? sum + registers[x[0]] * registers[x[0]] * (registers[x[0]] * products[0]) : sum;
}

// The quadratic's derivative by regressor j.
template <class T, class V>
KERNEL V quadratic_slope(const T* table, const Rows<V>& registers, const int* x, int count, int j) {
    const T *linear = table + 2 * count + 1, *products = linear + count;
    const V zero = T(0), own = registers[x[j]];
    V slope = linear[j];
    for (int i = 0; i < count; products += count - i, ++i) {
        if (i <= j) slope = slope + registers[x[i]] * products[j - i];
        if (i == j) slope = weighted_sum(slope, products, registers, x + i, count - i);
    }
    if (j == 0) slope = slope + own * own * (3 * products[0]);
    return lane_if_above(V(T(CLIP_DEVIATIONS)), lane_max(own, zero - own), slope * table[count + j], zero);
}

template <class V>
struct ValueAndSlope {
    V value, slope;
};

// The table holds the cap, and then each knot with its weight.
template <class T, class V>
KERNEL ValueAndSlope<V> linear_spline(const T* table, int knots, const V& x) {
    const V zero = T(0), capped = lane_min(x, V(table[0]));
    V value = zero, slope = zero;
    for (const T* pair = table + 1; pair < table + 1 + 2 * knots; pair += 2) {
        value = value + lane_max(capped - pair[0], zero) * pair[1];
        slope = slope + lane_if_above(x, V(pair[0]), V(pair[1]), zero);
    }
    return {value, lane_if_above(V(table[0]), x, slope, zero)};
}

// Bachelier's a N(a) + n(a), to 2e-10 at any a. The time value is the eighth power of a minimax polynomial in
// |a| / 3 - 1, and is held from |a| = 6 on.
template <class T, class V>
KERNEL ValueAndSlope<V> normal_call(const V& a) {
    const double coefficients[] = {0.000277786927976956,  0.000705129901238777, -0.00130625360477409,
                                   -0.000156281229679645, 0.0124202997203881,   -0.0114527275311113,
                                   -0.0521874481875984,   0.0907248422766213,   0.142874491473995,
                                   -0.495305514368891,    0.37392099389409};
    const V zero = T(0);
    const V t = lane_min(lane_max(a, zero - a), V(T(6))) * T(1.0 / 3) - T(1);
    V root = T(coefficients[0]), root_slope = zero;
    UNROLL
    for (int k = 1; k < 11; ++k) {
        root_slope = root_slope * t + root;
        root = root * t + T(coefficients[k]);
    }
    const V square = root * root;
    const V fourth = square * square;
    const V tail = fourth * square * root * root_slope * T(-8.0 / 3);  // N(-|a|)
    return {lane_max(a, zero) + fourth * fourth, lane_if_above(a, zero, V(T(1)) - tail, tail)};
}

// A standard deviation that is never 0, and 1 over it.
template <class T, class V>
struct Deviation {
    V value = T(1), inverse = T(1);

    KERNEL void set_variance(const V& variance) {
        value = lane_sqrt(lane_max(variance, V(T(1e-12))));
        inverse = V(T(1)) / value;
    }

    // Bachelier's value of a call on a move of this size.
    KERNEL V call(const V& moneyness) const { return value * normal_call<T>(moneyness * inverse).value; }
};

constexpr int STRIKES = 5, AXES = 4, JUMP_TERMS = 3, JUMP_LOADINGS = 3;

// Where each kind of a hedge's instruments starts among them.
enum Instrument { GAMMA = 3, CALLS = 4, CROSSED = 9, SURPRISES = 15, CROSSED_SURPRISES = 18 };

// The parts of a hedge's table.
template <class T>
struct HedgeTable {
    T *quadratic, *driver, *strikes, *axes, *on_jumps, *amounts;

    KERNEL HedgeTable(T* table, int count, int factors, bool has_jumps)
        : quadratic(table),
          driver(table + quadratic_length(count)),
          strikes(driver + count + 1),
          axes(strikes + STRIKES),
          on_jumps(axes + AXES * factors),
          amounts(on_jumps + JUMP_LOADINGS * has_jumps) {}
};

// Calls visit(instrument, gain) for each of a hedge's instruments but the swap and the fixed mix. The hedge's list
// holds its operands, a `HedgeShape`, and the registers for x, which must have been set.
template <class T, class V, class Visit>
KERNEL void each_instrument(const HedgeTable<const T>& table, const Rows<V>& registers, const int* operands,
                            int operand_count, const Visit& visit) {
    const int *shape = operands + operand_count, count = shape[0], factors = shape[1], *x = shape + 3;
    const bool has_variance = shape[2], has_jumps = shape[2] == JUMP_TERMS;
    const int *shocks = operands + count + 2, *variance_terms = shocks + factors;
    const auto turned = [&](int axis) INLINED {
        return weighted_sum(V(T(0)), table.axes + axis * factors, registers, shocks, factors);
    };
    const V expected = weighted_sum(V(table.driver[0]), table.driver + 1, registers, x, count);
    const V first_across = turned(1), second_across = turned(2);
    V along = turned(0), variance = T(1), surprises[3] = {T(0), T(0), T(0)};
    // A call's value rises from its calm one, with no jump, to its stormy one, with one more than the mean.
    V no_jump_gain = T(0), rise_weight = T(0);
    Deviation<T, V> deviation, calm, stormy;
    if (has_jumps) {
        const T a = table.on_jumps[0], b = table.on_jumps[1];
        const V jumps = registers[variance_terms[JUMPS_COUNT]], mean = registers[variance_terms[JUMPS_EXPECTED]];
        const V size = registers[variance_terms[JUMPS_SIZE]], excess = jumps - mean;
        surprises[0] = size, surprises[1] = excess * excess - mean, surprises[2] = excess;
        along = along + size * b;
        variance = jumps * (b * b) + table.on_jumps[2];
        calm.set_variance(V(table.on_jumps[2]));
        stormy.set_variance((mean + T(1)) * (b * b) + table.on_jumps[2]);
        rise_weight = excess / (mean + T(1));
        no_jump_gain = mean * -a;
    } else if (has_variance) {
        variance = registers[variance_terms[0]];
        UNROLL
        for (int j = 0; j < 3; ++j) surprises[j] = registers[variance_terms[1 + j]];
    }
    if (has_variance) deviation.set_variance(variance);
    const V gamma = along * along - variance;
    visit(0, along);
    visit(1, first_across);
    visit(2, second_across);
    visit(GAMMA, gamma);
    for (int j = 0; j < STRIKES; ++j) {
        V moneyness = expected - table.strikes[j], rise = T(0);
        if (has_jumps) {
            rise = (stormy.call(moneyness + table.on_jumps[0]) - calm.call(moneyness + no_jump_gain)) * rise_weight;
            moneyness = moneyness + surprises[2] * table.on_jumps[0];
        }
        const V call = lane_max(moneyness + along, V(T(0))) - deviation.call(moneyness);
        visit(CALLS + j, call + rise);
        if (j % 2) continue;
        visit(CROSSED + j / 2, call * first_across);
        visit(CROSSED + 3 + j / 2, call * second_across);
        if (has_variance) visit(CROSSED_SURPRISES + 2 + j / 2, call * surprises[2]);
    }
    if (!has_variance) return;
    UNROLL
    for (int j = 0; j < 3; ++j) visit(SURPRISES + j, surprises[j]);
    visit(CROSSED_SURPRISES, along * surprises[2]);
    visit(CROSSED_SURPRISES + 1, gamma * surprises[2]);
}

// A callable deal's hedge's deflated gain.
template <class T, class V>
KERNEL V hedge_gain(const T* numbers, const Rows<V>& registers, const int* operands, int operand_count) {
    const int *shape = operands + operand_count, count = shape[0], factors = shape[1], *x = shape + 3;
    const HedgeTable<const T> table(numbers, count, factors, shape[2] == JUMP_TERMS);
    standardise(numbers, registers, operands, x, count);
    V gain = weighted_sum(V(T(0)), table.axes + (AXES - 1) * factors, registers, operands + count + 2, factors);
    each_instrument(table, registers, operands, operand_count, [&](int instrument, const V& own_gain) INLINED {
        const T* amount = table.amounts + instrument * (count + 1);
        const bool is_product = instrument >= CROSSED_SURPRISES || (instrument >= CROSSED && instrument < SURPRISES);
        gain = gain + own_gain * weighted_sum(V(amount[0]), amount + 1, registers, x, is_product ? 0 : count);
    });
    return quadratic(numbers, registers, x, count) * registers[operands[count + 1]] + gain * registers[operands[count]];
}
