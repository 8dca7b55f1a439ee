// What a time step reads besides the paths. part.py describes the arrays, and columns.py numbers their columns: a test
// checks that each enum here agrees with its twin in Python.

enum DiffusionKind { SHIFTED, STOCHASTIC, LOCAL, SWAP_RATES, GAUSSIAN, JUMPS };

enum Front { FRONT_FORWARD = 1, FRONT_ACCRUING = 2, FRONT_OPENING = 4 };

enum Stage {
    STAGE_FIRST_ALIVE,
    STAGE_NUMERAIRE,
    STAGE_END_ALIVE,
    STAGE_END_READ,
    STAGE_FRONT,
    STAGE_INTERVAL,
    STAGE_TAPE_ROW,
    STAGE_COLUMNS
};

enum StepConstant {
    STEP_PER_ROOT_LENGTH,
    STEP_OVERNIGHT_MEAN,
    STEP_OVERNIGHT_DEVIATION,
    STEP_VARIANCE_DECAY,
    STEP_VARIANCE_SLOPE,
    STEP_VARIANCE_INTERCEPT,
    STEP_LENGTH,
    STEP_END,
    STEP_EXPECTED_JUMPS,
    STEP_FIRST_SHARE,
    STEP_LAST_SHARE,
    STEP_OVERNIGHT_DRIFT,
    STEP_COLUMNS
};

enum ForwardConstant { FORWARD_ACCRUAL, FORWARD_PER_ACCRUAL, FORWARD_SHIFT, FORWARD_FLOOR, FORWARD_COLUMNS };

enum SkewColumn { SKEW_INTERCEPT, SKEW_SLOPE, SKEW_PER_SLOPE, SKEW_CENTRE, SKEW_COLUMNS };

enum SplineColumn { SPLINE_CENTRE, SPLINE_PER_WIDTH, SPLINE_REACH, SPLINE_CELLS_PER_UNIT, SPLINE_COLUMNS };

enum VarianceSum { SUM_CLOCK, SUM_SURPRISES, SUM_TIMED_SURPRISES, SUM_DAMPED_SURPRISES, SUM_MOTIONS };

enum JumpColumn { JUMP_MEAN, JUMP_DEVIATION, JUMP_DRIFT, JUMP_COLUMNS };

enum JumpNoise { NOISE_COUNT, NOISE_SIZE, NOISE_DIFFUSION, NOISE_FIRST_TIME, NOISE_TIME_STRIDE, NOISE_OWN_SIZE };

enum JumpSum { JUMPS_COUNT, JUMPS_SIZE, JUMPS_EXPECTED };

enum JumpSweep { SWEPT_SCORE, SWEPT_SCORED_PAYOFF, SWEPT_OVERNIGHT_DRIFT };

// What an adjoint sums for each step: the derivatives by a stochastic variance's constants, or a `JumpSweep`.
constexpr int SWEPT_CONSTANTS = 3;

// A step's working values for each factor. They stay in registers when the number of factors is a constant.
constexpr int SCRATCH_A_FACTOR = 5;

// The tables of one part of a plan, for every step. `steps` and `motions` are the whole plan's.
template <class T>
struct PartTerms {
    const T *pseudo_roots, *root_lengths, *step_constants, *forward_constants, *smile_table, *count_thresholds;
    const T* couplings;
    const int* stages;
    T ceiling;  // keeps an exploding forward finite
    T power;
    int forward_count, steps, motions, table_width, threshold_count;
    int first_motion, first_noise;
    int exchange_row;  // 0 unless the curve is a converted one: see exchange.h
    bool corrector;
};

// How far apart each market's tables are, in the order of `PartTables` in part.py. It is 0 where they share one.
struct MarketStrides {
    long long forward_constants, step_constants, pseudo_roots, smile_table, count_thresholds, couplings;
};

template <class T>
KERNEL PartTerms<T> in_market(PartTerms<T> part, const MarketStrides& strides, int market) {
    part.forward_constants += market * strides.forward_constants;
    part.step_constants += market * strides.step_constants;
    part.pseudo_roots += market * strides.pseudo_roots;
    part.smile_table += market * strides.smile_table;
    part.count_thresholds += market * strides.count_thresholds;
    part.couplings += market * strides.couplings;
    return part;
}

// The tables of one step: each table starts at the step's own rows.
template <class T>
struct StepTerms : PartTerms<T> {
    int first_alive, numeraire_index, end_alive, end_read, front;
    int motion_row, noise_row, tape_row;

    // Forward i's g sqrt(dt) for each factor, and after those its convexity term, -|g|^2 dt / 2.
    KERNEL const T* pseudo_root(int i, int factors) const { return this->pseudo_roots + i * (factors + 1); }
    KERNEL const T* table_row(int i) const { return this->smile_table + i * this->table_width; }
    KERNEL T accrual(int i) const { return this->forward_constants[i * FORWARD_COLUMNS + FORWARD_ACCRUAL]; }
    KERNEL T per_accrual(int i) const { return this->forward_constants[i * FORWARD_COLUMNS + FORWARD_PER_ACCRUAL]; }
    KERNEL T shift(int i) const { return this->forward_constants[i * FORWARD_COLUMNS + FORWARD_SHIFT]; }
    KERNEL T floor(int i) const { return this->forward_constants[i * FORWARD_COLUMNS + FORWARD_FLOOR]; }
    KERNEL int noise(int k) const { return noise_row + k * this->steps; }

    // The blocks of a path's state that follow its forwards, as state_layout.py lays them out.
    KERNEL int accruing_row() const { return this->forward_count; }
    KERNEL int variance_row() const { return accruing_row() + 1; }
    KERNEL int pending_row(int i) const { return variance_row() + 1 + i; }           // only under gaussian dynamics
    KERNEL int variance_sum_row(int sum) const { return variance_row() + 1 + sum; }  // only under stochastic volatility
    KERNEL int jump_sum_row(int sum) const { return pending_row(this->forward_count) + sum; }
    KERNEL int shock_row(int f) const { return this->exchange_row + 1 + f; }

    // The rows of the step's tape, which timeline.py counts: the forwards from first_alive - 1 to end_read and the
    // accruing rate, as they were before the step; the drift's two sums on each side of the numeraire; and under
    // stochastic volatility, the variance before the step and its mean over the step.
    KERNEL int taped_forward(int i) const { return tape_row + 1 + i - first_alive; }
    KERNEL int taped_accruing() const { return taped_forward(end_read); }
    KERNEL int taped_sums(bool above, int factors) const { return taped_accruing() + 1 + (above ? 0 : 2 * factors); }
    KERNEL int taped_variance(int factors) const { return taped_accruing() + 1 + 4 * factors; }
};

KERNEL int coupling_width(int motions, int factors) { return 2 * (motions + 1) + factors; }

template <class T>
KERNEL StepTerms<T> terms_at(const PartTerms<T>& part, int stage, int factors) {
    const int* row = part.stages + STAGE_COLUMNS * stage;
    const int step = stage - 1;
    StepTerms<T> terms = {part};
    terms.pseudo_roots += (long long)step * part.forward_count * (factors + 1);
    terms.root_lengths += (long long)step * part.forward_count;
    terms.step_constants += STEP_COLUMNS * step;
    terms.smile_table += (long long)row[STAGE_INTERVAL] * part.forward_count * part.table_width;
    terms.count_thresholds += (long long)step * part.threshold_count;
    if (part.exchange_row) terms.couplings += (long long)step * coupling_width(part.motions, factors);
    terms.first_alive = row[STAGE_FIRST_ALIVE];
    terms.numeraire_index = row[STAGE_NUMERAIRE];
    terms.end_alive = row[STAGE_END_ALIVE];
    terms.end_read = row[STAGE_END_READ];
    terms.front = row[STAGE_FRONT];
    terms.motion_row = step * part.motions + part.first_motion;
    terms.noise_row = (part.steps + 1) * part.motions + part.first_noise * part.steps + step;
    terms.tape_row = row[STAGE_TAPE_ROW];
    return terms;
}

// A column of numbers that belongs to one path, or to one vector of paths.
template <class V>
struct Rows {
    V* first;
    long long stride;

    KERNEL V& operator[](int row) const { return first[row * stride]; }
    KERNEL Rows from(int row) const { return {first + row * stride, stride}; }
};

template <class V>
struct Paths {
    Rows<V> state;        // the forwards, the accruing overnight rate, the variance, and so on
    Rows<const V> draws;  // the motions and noises of `build_motion`
    Rows<V> tape;         // what each step leaves for its adjoint; null if there is none

    KERNEL bool is_taped() const { return tape.first != nullptr; }
};

// Sets z to the step's standard normal shocks, times `scale`.
template <class T, class V, class Scale>
KERNEL void read_shocks(const Paths<V>& paths, const StepTerms<T>& terms, int factors, const Scale& scale, V* z) {
    if (terms.exchange_row) {
        EACH_FACTOR(f, factors) z[f] = paths.state[terms.shock_row(f)] * scale;
        return;
    }
    const Scale weight = scale * terms.step_constants[STEP_PER_ROOT_LENGTH];
    const int row = terms.motion_row;
    EACH_FACTOR(f, factors) z[f] = (paths.draws[row + terms.motions + f] - paths.draws[row + f]) * weight;
}

template <class T, class V>
KERNEL V dot(const V* x, const T* g, int factors) {
    V sum = T(0);
    EACH_FACTOR(f, factors) sum = f ? sum + x[f] * g[f] : x[f] * g[f];
    return sum;
}
