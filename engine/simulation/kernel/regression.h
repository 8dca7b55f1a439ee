// Least squares over vectors of paths, on the CPU. pricing/regression.py is its twin.

using Doubles = Lane<double, REGISTER_BYTES / sizeof(double)>;

// A row of numbers, one for each path, read and written a vector at a time. Past its end it reads 0.
template <class Number>
struct PathRow {
    Number* values;
    int paths;

    KERNEL Doubles at(int first) const {
        Doubles lanes = 0.0;
        if (paths - first >= Doubles::size) {
            EACH_PART(__builtin_memcpy(&lanes.part[k], values + first + k * (Doubles::size / PARTS), REGISTER_BYTES))
        } else {
            for (int lane = 0; lane < paths - first; ++lane) lanes.set(lane, values[first + lane]);
        }
        return lanes;
    }

    // A row that is written has room for a whole last vector.
    KERNEL void set(int first, const Doubles& lanes) const {
        EACH_PART(__builtin_memcpy(values + first + k * (Doubles::size / PARTS), &lanes.part[k], REGISTER_BYTES))
    }
};

// 1 on the lanes of the vector from `first` that come before the path `end`, and 0 on the others.
KERNEL Doubles lanes_before(int end, int first) {
    Doubles lanes = 1.0;
    for (int lane = std::max(end - first, 0); lane < Doubles::size; ++lane) lanes.set(lane, 0);
    return lanes;
}

KERNEL double sum_of_lanes(const Doubles::Part& part) {
    double sum = 0;
    for (int lane = 0; lane < Doubles::size / PARTS; ++lane) sum += part[lane];
    return sum;
}

KERNEL double sum_of_lanes(const Doubles& lanes) { return sum_of_lanes(lane_fold(lanes)); }

struct SquareMatrix {
    int size;
    std::vector<double> entries = std::vector<double>(size * size);

    double& operator()(int i, int j) { return entries[i * size + j]; }
    double operator()(int i, int j) const { return entries[i * size + j]; }
};

// The sums over the paths of the products of some rows. The rows' values are given a vector of paths at a time.
class Products {
    static constexpr int BLOCK = REGISTER_BYTES == 64 ? 4 : 3;  // rows each way, whose sums all fit in registers
    static constexpr int HELD = 128 / Doubles::size;            // vectors of each row, which all fit in the cache
    struct Row {
        Doubles vectors[HELD];
    };
    struct BlockSums {
        Doubles::Part sums[BLOCK * BLOCK];
    };

    int count, blocks, filled = 0;
    std::vector<Row> rows;
    std::vector<BlockSums> partial;

    static int place(int i, int j) { return i * (i + 1) / 2 + j; }

    [[gnu::noinline]] void add_held() {
        for (int i = 0; i < blocks; ++i) {
            for (int j = 0; j <= i; ++j) {
                const Row *left = &rows[i * BLOCK], *right = &rows[j * BLOCK];
                Doubles::Part* const total = partial[place(i, j)].sums;
                Doubles::Part sums[BLOCK * BLOCK];
                UNROLL
                for (int pair = 0; pair < BLOCK * BLOCK; ++pair) sums[pair] = total[pair];
                for (int v = 0; v < filled * PARTS; ++v) {
                    const auto part = [v](const Row& row) INLINED { return row.vectors[v / PARTS].part[v % PARTS]; };
                    UNROLL
                    for (int pair = 0; pair < BLOCK * BLOCK; ++pair)
                        sums[pair] += part(left[pair / BLOCK]) * part(right[pair % BLOCK]);
                }
                UNROLL
                for (int pair = 0; pair < BLOCK * BLOCK; ++pair) total[pair] = sums[pair];
            }
        }
        filled = 0;
    }

public:
    explicit Products(int count)
        : count(count), blocks((count + BLOCK - 1) / BLOCK), rows(blocks * BLOCK), partial(place(blocks, 0)) {}

    // Where each row's values go for the current vector of paths. `next` then moves on to another.
    Rows<Doubles> current() { return {&rows[0].vectors[filled], HELD}; }
    void next() {
        if (++filled == HELD) add_held();
    }

    SquareMatrix sums() {
        add_held();
        SquareMatrix matrix = {count};
        for (int i = 0; i < count; ++i)
            for (int j = 0; j <= i; ++j)
                matrix(i, j) = matrix(j, i) =
                    sum_of_lanes(partial[place(i / BLOCK, j / BLOCK)].sums[i % BLOCK * BLOCK + j % BLOCK]);
        return matrix;
    }
};

// The normal equations of the `count` functions from `first` on, factorised by Cholesky's method.
class NormalEquations {
    std::vector<double> scales;
    SquareMatrix factor;

public:
    // A function that is 0 on every path, or that comes after `most` others that are not, has the coefficient 0.
    NormalEquations(const SquareMatrix& products, int first, int count, double ridge, int most = 1 << 30)
        : scales(count), factor{count} {
        for (int i = 0; i < count; ++i) {
            const double square = products(first + i, first + i);
            most -= square > 0;
            if (most >= 0 && square > 1e-280 && std::isfinite(square)) scales[i] = 1 / std::sqrt(square);
            for (int j = 0; j <= i; ++j) {
                double entry = i == j ? 1 + ridge : products(first + i, first + j) * scales[i] * scales[j];
                for (int k = 0; k < j; ++k) entry -= factor(i, k) * factor(j, k);
                factor(i, j) = i == j ? 1 / std::sqrt(entry) : entry * factor(j, j);  // the diagonal is inverted
            }
        }
    }

    void solve(const double* moments, double* coefficients) const {
        const int count = factor.size;
        for (int i = 0; i < count; ++i) {
            double value = moments[i] * scales[i];
            for (int k = 0; k < i; ++k) value -= factor(i, k) * coefficients[k];
            coefficients[i] = value * factor(i, i);
        }
        for (int i = count - 1; i >= 0; --i) {
            const double value = coefficients[i] * factor(i, i);
            for (int k = 0; k < i; ++k) coefficients[k] -= factor(i, k) * value;
            coefficients[i] = std::isfinite(value * scales[i]) ? value * scales[i] : 0;
        }
    }
};

// The last row's products with the others, from `first` on: the moments of a regression of that row.
inline const double* target_moments(const SquareMatrix& products, int first = 0) {
    return &products.entries[(products.size - 1) * products.size + first];
}
