// What the steps read besides the paths. The arrays are described in plan.py.

// How a forward's level scales its moves: see Law in model/dynamics.py.
enum Law { SHIFTED, STOCHASTIC, LOCAL, SWAP_RATES, GAUSSIAN };

// What a step does within the current period: see Front in timeline.py.
enum Front { FRONT_FORWARD = 1, FRONT_ACCRUING = 2, FRONT_OPENING = 4 };

constexpr int STAGE_WIDTH = 7, PACE_WIDTH = 6;
constexpr int SCRATCH_A_FACTOR = 5;

template <class T>
struct Stepping {
    const T *loadings, *accruals, *shifts, *paces, *roots, *table;
    const int* stages;
    T ceiling;  // keeps an exploding forward finite
    T power;
    int forward_count, steps, noises, knots;
    bool corrector;
};

// The same for one step, with its own rows of `loadings`, `paces` and `roots`, and the rows of its draws and tape.
template <class T>
struct StepTerms : Stepping<T> {
    int first, pivot, count, front, motion_row, noise_row, tape_row;
};

template <class T>
KERNEL StepTerms<T> terms_at(const Stepping<T>& all, int stage, int factors) {
    const int* row = all.stages + STAGE_WIDTH * stage;
    const int step = stage - 1;
    StepTerms<T> terms = {all,   row[0], row[1], row[2], row[5], step * factors, (all.steps + 1) * factors + step,
                          row[6]};
    terms.loadings += (long long)step * all.forward_count * (factors + 1);
    terms.roots += (long long)step * all.forward_count;
    terms.paces += PACE_WIDTH * step;
    return terms;
}

// One path's rows, or one vector of paths': row k of each is at [k * stride].
//   state    the forwards, the accruing overnight rate, the variance
//   draws    the motions and noises of `build_motion`
//   tape     null, or what each step leaves for its reverse
template <class V>
struct Paths {
    V *state, *draws, *tape;
    long long stride;
};

// The step's standard normal shocks, times `scale`.
template <class T, class V, class Scale>
KERNEL void read_shocks(const Paths<V>& paths, const StepTerms<T>& terms, int factors, const Scale& scale, V* z) {
    const V* motion = paths.draws + terms.motion_row * paths.stride;
    EACH_FACTOR(f, factors)
        z[f] = (motion[(factors + f) * paths.stride] - motion[f * paths.stride]) * (scale * terms.paces[0]);
}

template <class T, class V>
KERNEL V dot(const V* x, const T* g, int factors) {
    V sum = T(0);
    EACH_FACTOR(f, factors) sum = f ? sum + x[f] * g[f] : x[f] * g[f];
    return sum;
}
