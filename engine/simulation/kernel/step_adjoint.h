// The adjoint of step.h (Giles and Glasserman, "Smoking adjoints", 2006). x_bar is the payoff's derivative by x.
//
// `state_bar` holds the derivatives by the state after the step, and is left with those by the state before it.
// `paths.state` is wound back likewise. If sink.wants_volatility, the sink receives the rest:
//
//     sink.loading(i, f, value, weight)          weight x value is that by forward i's loading
//     sink.folded_loading(i, f, value, weight)   the same, already folded
//     sink.skew(i, value)                        by its skew
//     sink.spline(i, cell, values)               by the three coefficients of its spline from `cell` on
//     sink.step_constant(k, value)               by the three constants of the variance's step
//
// If sink.by_scales too, it receives just one number for each forward, as its loading 0: the derivative by a factor on
// all of its loadings.
//
// If sink.wants_shocks, sink.shock(f, value) receives parts that add up to the derivative by each standard normal
// shock.

// Passes on the derivative by one entry of forward i's pseudo-root g, which is its loading times its root length.
template <class T, class V, class Sink>
KERNEL void pass_on_pseudo_root(const V& g_bar, int i, int f, const T* g, const StepTerms<T>& terms, Sink& sink) {
    sink.loading(i, sink.by_scales ? 0 : f, g_bar, sink.by_scales ? g[f] : terms.root_lengths[i]);
}

// Nothing passes through a forward that is held at a bound.
template <int Kind, class T, class V>
KERNEL V unless_bounded(const V& rate_bar, const V& rate, int i, const StepTerms<T>& terms) {
    const V unless_ceiling = lane_if_above(V(terms.ceiling), rate, rate_bar, V(T(0)));
    if constexpr (HAS_SMILE<Kind>) return lane_if_above(rate, V(terms.floor(i)), unless_ceiling, V(T(0)));
    else return unless_ceiling;
}

// The derivative by log(L + shift) after the step.
template <class T, class V>
KERNEL V log_adjoint(const Paths<V>& paths, const Rows<V>& state_bar, int i, const StepTerms<T>& terms) {
    const V rate = paths.state[i];
    return unless_bounded<SHIFTED>(state_bar[i], rate, i, terms) * (rate + terms.shift(i));
}

// Restores forward i from the tape, and sets the derivative by it, given that by log(L + shift) before the step.
template <class T, class V>
KERNEL void wind_back(const Paths<V>& paths, const Rows<V>& state_bar, const V& log_bar, int i,
                      const StepTerms<T>& terms) {
    const V rate = paths.state[i] = paths.tape[terms.taped_forward(i)];
    state_bar[i] = log_bar / lane_max(rate + terms.shift(i), V(T(1e-30)));
}

// The running sums of `evolve_block`, which the adjoint unwinds, and the derivatives by them.
//
// A weight's derivative is a running drift of the exponents' derivatives, taken in the opposite order. Below the
// numeraire that call subtracts, so there the two `_bar` arrays hold minus the derivatives.
template <class V>
struct DriftSums {
    V *predictor, *corrector, *predictor_bar, *corrector_bar, *spare;

    KERNEL DriftSums(V* scratch, int factors)
        : predictor(scratch),
          corrector(scratch + factors),
          predictor_bar(scratch + 2 * factors),
          corrector_bar(scratch + 3 * factors),
          spare(scratch + 4 * factors) {}
};

// What one forward's two exponents, y and its correction, contribute to the derivative by its pseudo-root.
template <class V>
struct ExponentTerms {
    V weight, y_bar, weight_change, correction_bar;
};

// Passes on the derivatives by forward i's pseudo-root g, once all four sums have passed that forward. `convexity_bar`
// is the derivative by -|g|^2 / 2. Returns g . g_bar, from which that by the variance follows.
template <class T, class V, class Sink>
KERNEL V pass_on_loadings(const DriftSums<V>& sums, const ExponentTerms<V>& own, const V& convexity_bar, int i,
                          const StepTerms<T>& terms, int factors, Sink& sink) {
    const T* g = terms.pseudo_root(i, factors);
    V along_g = own.y_bar * own.weight - convexity_bar;
    if (terms.corrector) along_g = along_g + own.correction_bar * own.weight_change;
    V scale_bar = T(0);
    EACH_FACTOR(f, factors) {
        V g_bar = along_g * g[f] + own.y_bar * sums.predictor[f] + own.weight * sums.predictor_bar[f];
        if (terms.corrector)
            g_bar = g_bar + own.correction_bar * sums.corrector[f] + own.weight_change * sums.corrector_bar[f];
        pass_on_pseudo_root(g_bar, i, f, g, terms, sink);
        scale_bar = scale_bar + g_bar * g[f];
    }
    return scale_bar;
}

// The adjoint of `evolve_block` for shifted lognormal forwards. It is simplest in terms of log(L + shift): a step adds
// y and its correction to that, and a weight's derivative by it is w (1 - w).
template <bool Above, class T, class V, class Sink>
KERNEL void shifted_block_adjoint(const Paths<V>& paths, const Rows<V>& state_bar, const StepTerms<T>& terms,
                                  const Block& block, int factors, const DriftSums<V>& sums, Sink& sink) {
    const V zero = T(0), one = T(1);
    V weights[BLOCK_SIZE], exponents[BLOCK_SIZE], next_weights[BLOCK_SIZE];
    for (int k = 0; k < block.size; ++k) {
        const int i = block.forward(k);
        const T* g = terms.pseudo_root(i, factors);
        const V rate = paths.tape[terms.taped_forward(i)];
        const V weight = weights[k] = drift_weight<SHIFTED>(rate, rate + terms.shift(i), one, i, terms);
        exponents[k] = running_drift<!Above>(V(g[factors]), weight, g, factors, sums.spare);
    }
    for (int k = 0; terms.corrector && k < block.size; ++k) {
        const int i = block.forward(k);
        const V rate = paths.tape[terms.taped_forward(i)];
        const V predicted = rate + (rate + terms.shift(i)) * growth<T>(exponents[k]);
        next_weights[k] = drift_weight<SHIFTED>(predicted, predicted + terms.shift(i), one, i, terms);
    }
    for (int k = 0; k < block.size; ++k) {
        const int i = block.forward(k);
        const T* g = terms.pseudo_root(i, factors);
        const V weight = weights[k];
        const V log_bar = log_adjoint(paths, state_bar, i, terms);
        ExponentTerms<V> own = {weight, log_bar, zero, log_bar};
        V weight_bar = zero;
        if (terms.corrector) {
            const V next_weight = next_weights[k];
            weight_bar = running_drift<Above>(zero, log_bar, g, factors, sums.corrector_bar) * T(-0.5);
            own.y_bar = log_bar - weight_bar * (next_weight - next_weight * next_weight);
            own.weight_change = (next_weight - weight) * T(0.5);
        }
        weight_bar = running_drift<Above>(weight_bar, own.y_bar, g, factors, sums.predictor_bar);
        wind_back(paths, state_bar, own.y_bar + weight_bar * (weight - weight * weight), i, terms);

        if (!sink.wants_volatility) continue;
        running_drift<!Above>(zero, weight, g, factors, sums.predictor);
        if (terms.corrector) running_drift<!Above>(zero, own.weight_change, g, factors, sums.corrector);
        pass_on_loadings(sums, own, own.y_bar, i, terms, factors, sink);
    }
}

// The adjoint of `apply_pending_exponents`.
template <class T, class V>
KERNEL void apply_pending_adjoint(const Paths<V>& paths, const Rows<V>& state_bar, const StepTerms<T>& terms) {
    for (int i = terms.first_alive; i < terms.end_read; ++i) {
        const V log_bar = state_bar[terms.pending_row(i)] = log_adjoint(paths, state_bar, i, terms);
        wind_back(paths, state_bar, log_bar, i, terms);
    }
}

// The derivatives by the loadings of gaussian forwards. The term along g that `pass_on_loadings` has is 0 here. Only
// their sums over the paths are wanted, so they run folded: the predictor's sums stay as the step left them, what is
// unwound from them is kept in `spare`, and the derivatives by them in `corrector_bar`, which nothing else needs.
template <bool Above, bool ByScales, class T, class V, class Sink>
KERNEL void pending_loadings_adjoint(const Rows<V>& state_bar, const StepTerms<T>& terms, const Block& side,
                                     int factors, const DriftSums<V>& sums, Sink& sink) {
    EACH_FACTOR(f, factors) {
        sums.spare[f] = T(0);
        folded(sums.corrector_bar[f]) = lane_fold(sums.predictor_bar[f]);
    }
    for (int k = 0; k < side.size; ++k) {
        const int i = side.forward(k);
        const T* g = terms.pseudo_root(i, factors);
        const T root_length = terms.root_lengths[i];
        const V y_bar = state_bar[terms.pending_row(i)];
        const auto folded_y_bar = lane_fold(y_bar);
        V scale_bar = T(0);
        EACH_FACTOR(f, factors) {
            const T signed_g = Above ? g[f] : -g[f];
            const auto unwound = folded(sums.spare[f]) -= signed_g;
            const auto sum_bar = folded(sums.corrector_bar[f]) += folded_y_bar * signed_g;
            const auto g_bar = lane_fold_product(sum_bar + folded_y_bar * unwound, y_bar, sums.predictor[f]);
            if (ByScales) folded(scale_bar) += g_bar * g[f];
            else sink.folded_loading(i, f, g_bar, root_length);
        }
        if (ByScales) sink.folded_loading(i, 0, folded(scale_bar), T(1));
    }
}

// The adjoint of `add_pending_exponents`, which changes no derivative by the state.
template <bool Above, class T, class V, class Sink>
KERNEL void add_pending_adjoint(const Rows<V>& state_bar, const StepTerms<T>& terms, const Block& side, int factors,
                                const DriftSums<V>& sums, Sink& sink) {
    if (sink.by_scales) pending_loadings_adjoint<Above, true>(state_bar, terms, side, factors, sums, sink);
    else if (sink.wants_volatility) pending_loadings_adjoint<Above, false>(state_bar, terms, side, factors, sums, sink);
    for (int k = 0; sink.wants_shocks && k < side.size; ++k) {
        const int i = side.forward(k);
        const T* g = terms.pseudo_root(i, factors);
        const V y_bar = state_bar[terms.pending_row(i)];
        EACH_FACTOR(f, factors) sums.predictor_bar[f] = sums.predictor_bar[f] + y_bar * (Above ? g[f] : -g[f]);
    }
}

// The derivatives by one forward's local volatility and its slope, gathered until they can be passed on.
template <int Kind, class T, class V>
struct LocalVolBar {
    V value = T(0), slope = T(0);

    // Reverses move = vol.value * relative, where relative = relative_move(y). Returns the derivative by y.
    KERNEL V undo_move(const V& move_bar, const LocalVol<V>& vol, const V& y, const V& relative) {
        value = value + move_bar * relative;
        if constexpr (!HAS_SMILE<Kind>) return move_bar * vol.value * (relative + T(1));
        slope = slope + move_bar * vol.value * growth_by_slope<T>(vol.slope, y, relative);
        return move_bar * vol.value * (vol.slope * relative + T(1));
    }

    // Gives the sink the derivatives by the skew or the spline, and returns that by the rate.
    template <class Sink>
    KERNEL V pass_on(const LocalVol<V>& vol, const V& rate, int i, const StepTerms<T>& terms, Sink& sink) const {
        if constexpr (Kind == STOCHASTIC) {
            if (sink.wants_volatility && !sink.by_scales)
                sink.skew(i, slope + value * (rate - terms.table_row(i)[SKEW_CENTRE]));
            return value * vol.slope;
        } else if constexpr (Kind == LOCAL) {
            if (sink.wants_volatility && !sink.by_scales && terms.table_width) {
                const V rest = V(T(1)) - vol.part;
                const V cell_slope_bar = slope * vol.dcell_drate;
                const V left_bar = rest * (value * rest * T(0.5) - cell_slope_bar);
                const V right_bar = vol.part * (value * vol.part * T(0.5) + cell_slope_bar);
                const V coefficients_bar[3] = {left_bar, value - left_bar - right_bar, right_bar};
                sink.spline(i, vol.cell, coefficients_bar);
            }
            return value * vol.slope + slope * vol.curvature;
        } else {
            return value;
        }
    }
};

// The adjoint of `evolve_block` for one forward with a smile. Its two moves make one, whose exponent is y plus the
// correction. Returns g . g_bar.
template <int Kind, bool Above, class T, class V, class Sink>
KERNEL V smile_forward_adjoint(const Paths<V>& paths, const Rows<V>& state_bar, const StepTerms<T>& terms, int i,
                               const V& variance, int factors, const DriftSums<V>& sums, Sink& sink) {
    const V zero = T(0), one = T(1);
    const T* g = terms.pseudo_root(i, factors);
    const V rate = paths.tape[terms.taped_forward(i)];
    const V last_bar = unless_bounded<Kind>(state_bar[i], paths.state[i], i, terms);
    const LocalVol<V> vol = local_vol<Kind>(rate, i, terms);
    const V per_denominator = one / (rate + terms.per_accrual(i));
    const V weight_per_vol = times_variance<Kind>(per_denominator, variance);
    const V convexity_per_slope = times_variance<Kind>(V(g[factors]), variance);
    ExponentTerms<V> own = {vol.value * weight_per_vol, zero, zero, zero};
    const V y = running_drift<!Above>(convexity_per_slope * vol.slope, own.weight, g, factors, sums.predictor);
    const V relative = relative_move<Kind>(vol.slope, y, i, terms);

    LocalVolBar<Kind, T, V> vol_bar;
    V rate_bar = last_bar, next_weight_bar = zero;
    if (terms.corrector) {
        const V move = vol.value * relative;
        const V next_per_denominator = one / weight_denominator<Kind>(rate + move, i, terms);
        const V next_weight_per_vol = times_variance<Kind>(next_per_denominator, variance);
        const V next_weight = (vol.value + vol.slope * move) * next_weight_per_vol;
        own.weight_change = (next_weight - own.weight) * T(0.5);
        const V correction = running_drift<!Above>(zero, own.weight_change, g, factors, sums.corrector);
        const V whole =
            relative + (vol.slope * relative + one) * relative_move<Kind, true>(vol.slope, correction, i, terms);

        own.correction_bar = vol_bar.undo_move(last_bar, vol, y + correction, whole);
        next_weight_bar = running_drift<Above>(zero, own.correction_bar, g, factors, sums.corrector_bar) * T(0.5);
        const V next_vol_bar = next_weight_bar * next_weight_per_vol;
        V predicted_bar = zero - next_weight_bar * next_weight * next_per_denominator;
        if constexpr (Kind == STOCHASTIC)
            predicted_bar = lane_if_above(rate + move, V(terms.floor(i)), predicted_bar, zero);
        rate_bar = rate_bar + predicted_bar;
        vol_bar.value = vol_bar.value + next_vol_bar;
        vol_bar.slope = vol_bar.slope + next_vol_bar * move;
        own.y_bar = own.correction_bar + vol_bar.undo_move(predicted_bar + next_vol_bar * vol.slope, vol, y, relative);
    } else {
        own.y_bar = vol_bar.undo_move(last_bar, vol, y, relative);
    }
    const V weight_bar = running_drift<Above>(zero - next_weight_bar, own.y_bar, g, factors, sums.predictor_bar);
    vol_bar.value = vol_bar.value + weight_bar * weight_per_vol;
    vol_bar.slope = vol_bar.slope + own.y_bar * convexity_per_slope;
    state_bar[i] = rate_bar - weight_bar * own.weight * per_denominator + vol_bar.pass_on(vol, rate, i, terms, sink);
    paths.state[i] = rate;

    if (!sink.wants_volatility) return zero;
    const V convexity_bar = times_slope_and_variance<Kind>(own.y_bar, vol.slope, variance);
    return pass_on_loadings(sums, own, convexity_bar, i, terms, factors, sink);
}

// The adjoint of `evolve_forwards`, which runs toward the numeraire. Returns the sum of g . g_bar under a smile.
template <int Kind, bool Above, class T, class V, class Sink>
KERNEL V evolve_forwards_adjoint(const Paths<V>& paths, const Rows<V>& state_bar, const StepTerms<T>& terms,
                                 const V& variance, int factors, const DriftSums<V>& sums, Sink& sink) {
    const int farthest = Above ? terms.end_alive - 1 : terms.first_alive;
    const int count = forwards_on_side<Above>(terms);
    constexpr int direction = Above ? -1 : 1;
    V scale_bar = T(0);
    if constexpr (HAS_SMILE<Kind>) {
        for (int k = 0; k < count; ++k) {
            const int i = farthest + direction * k;
            scale_bar = scale_bar +
                        smile_forward_adjoint<Kind, Above>(paths, state_bar, terms, i, variance, factors, sums, sink);
        }
    } else if constexpr (Kind == GAUSSIAN) {
        add_pending_adjoint<Above>(state_bar, terms, Block{farthest, count, direction}, factors, sums, sink);
    } else {
        // The predictor's sums are unwound twice: once to find the exponents, and once for the loadings.
        EACH_FACTOR(f, factors) sums.spare[f] = sums.predictor[f];
        each_block(farthest, count, direction, [&](const Block& block) INLINED {
            shifted_block_adjoint<Above>(paths, state_bar, terms, block, factors, sums, sink);
        });
    }
    if (sink.wants_shocks) {
        const V scale = lane_sqrt(variance) * T(Above ? 1 : -1);
        EACH_FACTOR(f, factors) sink.shock(f, sums.predictor_bar[f] * scale);
    }
    return scale_bar;
}

// The adjoint of `evolve_front`. It also sets the derivatives by the sums below the numeraire. Returns g . g_bar.
template <int Kind, class T, class V, class Sink>
KERNEL V evolve_front_adjoint(const Paths<V>& paths, const Rows<V>& state_bar, const StepTerms<T>& terms,
                              const V& variance, int factors, const DriftSums<V>& sums, Sink& sink) {
    const int i = terms.first_alive - 1;
    const T* g = terms.pseudo_root(i, factors);
    const V common = dot(sums.predictor, g, factors) + dot(sums.corrector, g, factors);
    const V per_length = V(T(1)) / lane_max(lane_sqrt(V(-2 * g[factors])), V(T(1e-30)));
    V common_bar = T(0), along_g = T(0);
    for (int is_accruing = (terms.front & FRONT_ACCRUING) != 0; is_accruing >= 0; --is_accruing) {
        const int row = is_accruing ? terms.accruing_row() : i;
        const V rate = paths.tape[is_accruing ? terms.taped_accruing() : terms.taped_forward(i)];
        const V last_bar = unless_bounded<Kind>(state_bar[row], paths.state[row], i, terms);
        const LocalVol<V> vol = local_vol<Kind>(rate, i, terms);
        const FrontShock<T, V> shock(is_accruing, paths, terms, variance);
        const V y = shock.template exponent<Kind>(common, g[factors], vol.slope, variance);

        LocalVolBar<Kind, T, V> vol_bar;
        const V y_bar = vol_bar.undo_move(last_bar, vol, y, relative_move<Kind>(vol.slope, y, i, terms));
        const V squared_share_bar = y_bar * shock.mean_squared_share;
        vol_bar.slope = vol_bar.slope + times_variance<Kind>(squared_share_bar * g[factors], variance);
        common_bar = common_bar + y_bar * shock.mean_share;
        along_g = along_g + y_bar * shock.own_shock * per_length -
                  times_slope_and_variance<Kind>(squared_share_bar, vol.slope, variance);
        state_bar[row] = last_bar + vol_bar.pass_on(vol, rate, i, terms, sink);
        paths.state[row] = rate;
    }
    EACH_FACTOR(f, factors) {
        sums.predictor_bar[f] = sums.corrector_bar[f] = common_bar * -g[f];
        const V g_bar = common_bar * (sums.predictor[f] + sums.corrector[f]) + along_g * g[f];
        if (sink.wants_volatility) pass_on_pseudo_root(g_bar, i, f, g, terms, sink);
    }
    return common_bar * common + along_g * (-2 * g[factors]);
}

// The adjoint of starting the overnight rate from its period's forward.
template <class T, class V>
KERNEL void close_accruing_adjoint(const Rows<V>& state_bar, const StepTerms<T>& terms) {
    state_bar[terms.first_alive - 1] = state_bar[terms.first_alive - 1] + state_bar[terms.accruing_row()];
    state_bar[terms.accruing_row()] = T(0);
}

template <int Kind, class T, class V, class Sink>
KERNEL void step_forwards_adjoint(const Paths<V>& paths, const Rows<V>& state_bar, const StepTerms<T>& terms,
                                  int factors, V* scratch, Sink& sink) {
    const V variance = Kind == STOCHASTIC ? paths.tape[terms.taped_variance(factors) + 1] : V(T(1));
    const DriftSums<V> sums(scratch, factors);
    const auto start_side = [&](bool above) INLINED {
        EACH_FACTOR(f, 2 * factors) {
            sums.predictor[f] = paths.tape[terms.taped_sums(above, factors) + f];
            sums.predictor_bar[f] = T(0);
        }
    };

    if constexpr (Kind == GAUSSIAN) apply_pending_adjoint(paths, state_bar, terms);
    V scale_bar = T(0);  // the derivative by the logarithm of a factor on every pseudo-root, such as sqrt(v)
    if (forwards_on_side<false>(terms) || terms.front) {
        start_side(false);
        if (terms.front) scale_bar = evolve_front_adjoint<Kind>(paths, state_bar, terms, variance, factors, sums, sink);
        scale_bar =
            scale_bar + evolve_forwards_adjoint<Kind, false>(paths, state_bar, terms, variance, factors, sums, sink);
    }
    start_side(true);
    scale_bar = scale_bar + evolve_forwards_adjoint<Kind, true>(paths, state_bar, terms, variance, factors, sums, sink);

    if constexpr (Kind == STOCHASTIC) {
        const V variance_bar = scale_bar * T(0.5) / lane_max(variance, V(T(1e-30)));
        if (sink.wants_volatility && !sink.by_scales)
            evolve_variance_adjoint(paths, state_bar, terms, variance_bar, factors, sink);
    }
    if (terms.front & FRONT_OPENING) close_accruing_adjoint(state_bar, terms);
}
