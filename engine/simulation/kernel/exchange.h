// What joins a foreign currency's step to the others', and its adjoint. couplings.py makes the table, and has the
// model.
//
// With dW the step's increments of all the plan's independent motions, and z this currency's own standard shocks,
//
//     shocks = z + direction (level weights . dW + shift)        log M += rate weights . dW + drift
//
// The shocks wait in the state's rows for `read_shocks`, so the step itself is that of one currency.

// One step's row of the table: each run of weights ends with its constant.
template <class T>
struct Coupling {
    int level_weights, rate_weights, direction;

    KERNEL explicit Coupling(const StepTerms<T>& terms)
        : level_weights(0), rate_weights(terms.motions + 1), direction(2 * terms.motions + 2) {}
};

template <class T, class V>
KERNEL V motion_increment(const Paths<V>& paths, const StepTerms<T>& terms, int motion) {
    const int row = terms.motion_row - terms.first_motion + motion;
    return paths.draws[row + terms.motions] - paths.draws[row];
}

template <class T, class V>
KERNEL V weighted_increments(const Paths<V>& paths, const StepTerms<T>& terms, int first_column) {
    const T* weights = terms.couplings + first_column;
    V sum = weights[terms.motions];
    for (int j = 0; j < terms.motions; ++j) sum = sum + motion_increment(paths, terms, j) * weights[j];
    return sum;
}

// Leaves the step's shocks in the state.
template <class T, class V>
KERNEL void couple_shocks(const Paths<V>& paths, const StepTerms<T>& terms, int factors) {
    const Coupling<T> columns(terms);
    const V level = weighted_increments(paths, terms, columns.level_weights);
    const T per_root_length = terms.step_constants[STEP_PER_ROOT_LENGTH];
    for (int f = 0; f < factors; ++f) {
        const V own = motion_increment(paths, terms, terms.first_motion + f) * per_root_length;
        paths.state[terms.shock_row(f)] = own + level * terms.couplings[columns.direction + f];
    }
}

template <class T, class V>
KERNEL void step_exchange(const Paths<V>& paths, const StepTerms<T>& terms, int factors) {
    couple_shocks(paths, terms, factors);
    V& logarithm = paths.state[terms.exchange_row];
    logarithm = logarithm + weighted_increments(paths, terms, Coupling<T>(terms).rate_weights);
}

// The adjoint of that, once the step's own has left the derivatives by the shocks in `state_bar`, which this clears.
// sink.coupling(column, value) receives the derivative by each entry of the row.
template <class T, class V, class Sink>
KERNEL void step_exchange_adjoint(const Paths<V>& paths, const Rows<V>& state_bar, const StepTerms<T>& terms,
                                  int factors, Sink& sink) {
    const Coupling<T> columns(terms);
    const V level = weighted_increments(paths, terms, columns.level_weights);
    const V logarithm_bar = state_bar[terms.exchange_row];
    V level_bar = T(0);
    for (int f = 0; f < factors; ++f) {
        const V shock_bar = state_bar[terms.shock_row(f)];
        state_bar[terms.shock_row(f)] = T(0);
        level_bar = level_bar + shock_bar * terms.couplings[columns.direction + f];
        sink.coupling(columns.direction + f, shock_bar * level);
    }
    for (int j = 0; j <= terms.motions; ++j) {
        const V increment = j < terms.motions ? motion_increment(paths, terms, j) : V(T(1));
        sink.coupling(columns.level_weights + j, level_bar * increment);
        sink.coupling(columns.rate_weights + j, logarithm_bar * increment);
    }
}
