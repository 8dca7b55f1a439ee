// The stochastic variance, dv = k (1 - v) dt + e sqrt(v) dZ, by Andersen's quadratic-exponential step ("Efficient
// simulation of the Heston stochastic volatility model", 2008).
//
// The next v has the mean 1 + (v - 1) decay and the variance slope v + intercept, whose three constants are the step's.
// Where the dispersion, which is that variance over the squared mean, is small, v is a squared normal. Elsewhere it is
// 0 or exponential. Both rise with the draw z, so nearby models stay close on the same draws.

// The logarithm of the normal distribution's tail above z, by Abramowitz and Stegun's 26.2.17, good to 1e-7.
template <class T, class V>
KERNEL V log_tail(const V& z) {
    const V zero = T(0);
    const V t = V(T(1)) / (lane_max(z, zero - z) * T(0.2316419) + T(1));
    const V exponent = z * z * T(-0.5);
    const V ratio =
        ((((t * T(1.330274429) - T(1.821255978)) * t + T(1.781477937)) * t - T(0.356563782)) * t + T(0.319381530)) * t *
        T(0.3989422804014327);
    const V factor = lane_if_above(z, zero, ratio, V(T(1)) - ratio * (growth<T>(exponent) + T(1)));
    return lane_log(factor) + lane_if_above(z, zero, exponent, zero);
}

// The variance after a step is mean * multiple.
template <class V>
struct VarianceStep {
    V mean, dispersion, multiple, dmultiple_ddispersion;
};

template <class T, class V>
KERNEL VarianceStep<V> variance_step(const V& variance, const V& z, const T* constants) {
    const V zero = T(0), one = T(1), switch_over = T(1.5);
    VarianceStep<V> step;
    step.mean = (variance - one) * constants[STEP_VARIANCE_DECAY] + one;
    step.dispersion = (variance * constants[STEP_VARIANCE_SLOPE] + constants[STEP_VARIANCE_INTERCEPT]) /
                      lane_max(step.mean * step.mean, V(T(1e-30)));

    const V half_dispersion = lane_min(step.dispersion, switch_over) * T(0.5);
    const V squared_centre = lane_sqrt(one - half_dispersion);
    const V centre = lane_sqrt(squared_centre);
    const V spread = lane_sqrt(half_dispersion / (one + squared_centre));
    const V normal = centre + spread * z;
    const V quadratic_slope = normal * (z / lane_max(spread, V(T(1e-10))) - one / centre) / (squared_centre * T(4));

    const V scale = (step.dispersion + one) * T(0.5);
    const V excess = lane_max(zero - log_tail<T>(z) - lane_log(scale), zero);
    const V exponential_slope = lane_if_above(excess, zero, (excess - one) * T(0.5), zero);

    step.multiple = lane_if_above(step.dispersion, switch_over, excess * scale, normal * normal);
    step.dmultiple_ddispersion = lane_if_above(step.dispersion, switch_over, exponential_slope, quadratic_slope);
    return step;
}

// The variance's standard normal shock. Its Brownian motion follows the factors'.
template <class T, class V>
KERNEL V variance_shock(const Paths<V>& paths, const StepTerms<T>& terms, int factors) {
    const int row = terms.motion_row + factors;
    return (paths.draws[row + terms.motions] - paths.draws[row]) * terms.step_constants[STEP_PER_ROOT_LENGTH];
}

// Only hedges read the variance's sums, so they have no adjoint.
template <class T, class V>
KERNEL void add_to_sum(const Paths<V>& paths, const StepTerms<T>& terms, int sum, const V& term) {
    paths.state[terms.variance_sum_row(sum)] = paths.state[terms.variance_sum_row(sum)] + term;
}

// Steps the variance, and returns its mean over the step, by the trapezoid rule.
template <class T, class V>
KERNEL V evolve_variance(const Paths<V>& paths, const StepTerms<T>& terms, int factors) {
    const V before = paths.state[terms.variance_row()];
    const VarianceStep<V> step = variance_step(before, variance_shock(paths, terms, factors), terms.step_constants);
    const V after = paths.state[terms.variance_row()] = step.mean * step.multiple;
    const V mean_variance = (before + after) * T(0.5);
    const V surprise = after - step.mean;
    add_to_sum(paths, terms, SUM_CLOCK, mean_variance * terms.step_constants[STEP_LENGTH]);
    add_to_sum(paths, terms, SUM_SURPRISES, surprise);
    add_to_sum(paths, terms, SUM_TIMED_SURPRISES, surprise * terms.step_constants[STEP_END]);
    add_to_sum(paths, terms, SUM_DAMPED_SURPRISES, surprise / lane_sqrt(step.mean + T(1)));
    if (paths.is_taped()) {
        paths.tape[terms.taped_variance(factors)] = before;
        paths.tape[terms.taped_variance(factors) + 1] = mean_variance;
    }
    return mean_variance;
}

// The adjoint of that. Gives the sink the derivatives by the step's three constants.
template <class T, class V, class Sink>
KERNEL void evolve_variance_adjoint(const Paths<V>& paths, const Rows<V>& state_bar, const StepTerms<T>& terms,
                                    const V& mean_variance_bar, int factors, Sink& sink) {
    const T* constants = terms.step_constants;
    const V before = paths.tape[terms.taped_variance(factors)];
    const VarianceStep<V> step = variance_step(before, variance_shock(paths, terms, factors), constants);
    const V after_bar = state_bar[terms.variance_row()] + mean_variance_bar * T(0.5);
    const V mean_bar = after_bar * (step.multiple - step.dispersion * step.dmultiple_ddispersion * T(2));
    const V intercept_bar = after_bar * step.dmultiple_ddispersion / lane_max(step.mean, V(T(1e-15)));
    state_bar[terms.variance_row()] = mean_variance_bar * T(0.5) + mean_bar * constants[STEP_VARIANCE_DECAY] +
                                      intercept_bar * constants[STEP_VARIANCE_SLOPE];
    sink.step_constant(0, mean_bar * (before - T(1)));
    sink.step_constant(1, intercept_bar * before);
    sink.step_constant(2, intercept_bar);
}
