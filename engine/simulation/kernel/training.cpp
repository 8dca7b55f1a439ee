// The native back end's Longstaff and Schwartz: learns one deal's exercise strategy from its recorded paths, without
// the interpreter. The array code of pricing/exercise, which a GPU and the numpy back end run, is its readable twin:
// it explains the method and each constant, and a test holds the two to the same tables.

#include <algorithm>
#include <cmath>
#include <new>
#include <numeric>
#include <vector>

// Each needs those before it.
#include "lanes.h"
#include "terms.h"
#include "fitted.h"
#include "regression.h"

namespace {

using V = Doubles;

// One deal. It mirrors _Deal in pricing/exercise/native_training.py.
struct Deal {
    const double *recorded, *owners;                   // [row, path] and [date]
    const int *rows, *amount_lengths;                  // [date, column], and for each of a hedge's instruments
    double *boundaries, *ramps, *influences, *hedges;  // each [date after today, ...], which start at 0
    int paths, dates, regressors, factors, variance_terms, instruments, runs, hedge_length;
};

enum DateRows { CASH_FLOW, EXERCISE_VALUE, IS_CANDIDATE, SWAP_GAIN, DEFLATOR, FIRST_REGRESSOR };

constexpr int PATHS_PER_FUNCTION = 12, PATHS_PER_HEDGE_MONOMIAL = 96, DRIVER_PATHS = 1024;
constexpr double NEAR_SHARE = 0.3, TOP_STRIKE = 0.25, EXERCISED_WEIGHT = 0.2, STILL_VARIANCE = 1e-19;
constexpr double BOUNDARY_RIDGE = 1e-6, BOUNDARY_DRIVER_RIDGE = 1e-3, HEDGE_RIDGE = 2e-5, HEDGE_DRIVER_RIDGE = 1e-6;

KERNEL V is_above(const V& a, const V& b) { return lane_if_above(a, b, V(1.0), V(0.0)); }
KERNEL V magnitude(const V& a) { return lane_max(a, V(0.0) - a); }

class Trainer {
    const Deal& deal;
    const int paths, count, monomials, operand_count;
    const bool has_jumps;

    // The registers are a hedge's operands, of which the regressors come first, and then the standardised regressors.
    std::vector<V> register_room, basis;
    const Rows<V> registers;
    std::vector<int> list;
    const int* x;

    std::vector<double> room;
    PathRow<double> continuation, advantages, is_near, driver, scratch;

    PathRow<const double> row(int date, int column) const {
        const int columns = FIRST_REGRESSOR + count + deal.factors + deal.variance_terms;
        return {deal.recorded + std::size_t(deal.rows[date * columns + column]) * paths, paths};
    }
    V undeflate(int date, int first) const { return V(1.0) / lane_max(row(date, DEFLATOR).at(first), V(1e-100)); }
    V is_candidate(int date, int first) const { return is_above(magnitude(row(date, IS_CANDIDATE).at(first)), 0.0); }

    void read_regressors(int date, int first) {
        for (int i = 0; i < count; ++i) registers[i] = row(date, FIRST_REGRESSOR + i).at(first);
    }

    void read_standardised(int date, int first, const double* table) {
        read_regressors(date, first);
        standardise(table, registers, list.data(), x, count);
    }

    // Reads the operands of the hedge from that date, undeflated.
    void read_span(int date, int first) {
        read_regressors(date, first);
        registers[count] = 1.0;
        registers[count + 1] = row(date + 1, SWAP_GAIN).at(first) * undeflate(date, first);
        for (int k = count + 2; k < operand_count; ++k) registers[k] = row(date + 1, FIRST_REGRESSOR + k - 2).at(first);
    }

    // Sets the monomials of the standardised regressors, each times the weight.
    void write_monomials(const Rows<V>& to, const V& weight) const {
        int next = count + 1;
        to[0] = weight;
        for (int i = 0; i < count; ++i) {
            const V linear = to[1 + i] = registers[x[i]] * weight;
            for (int j = i; j < count; ++j) to[next++] = linear * registers[x[j]];
        }
        if (count) to[next] = to[count + 1] * registers[x[0]];
    }

    // Writes the head of a quadratic's table, from the paths before `end` that have a weight of 1.
    template <class Weight>
    void fit_scaling(int date, int end, const Weight& weight_at, double* table) const {
        for (int i = 0; i < count; ++i) {
            const PathRow<const double> regressor = row(date, FIRST_REGRESSOR + i);
            V weights = 0.0, sum = 0.0, squares = 0.0;
            for (int first = 0; first < end; first += V::size) {
                const V weight = weight_at(first);
                weights = weights + weight, sum = sum + regressor.at(first) * weight;
            }
            const double total = std::max(sum_of_lanes(weights), 1.0), centre = sum_of_lanes(sum) / total;
            for (int first = 0; first < end; first += V::size) {
                const V centred = regressor.at(first) - centre;
                squares = squares + centred * centred * weight_at(first);
            }
            const double deviation = std::sqrt(sum_of_lanes(squares) / total);
            table[i] = centre;
            table[count + i] = deviation > 1e-6 * std::abs(centre) + 1e-12 ? 1 / deviation : 0;
        }
    }

    // The products of the monomials and the advantage, over the paths that `is_near` marks.
    SquareMatrix boundary_products(int date, const double* table) {
        Products products(monomials + 1);
        for (int first = 0; first < paths; first += V::size, products.next()) {
            read_standardised(date, first, table);
            write_monomials(products.current(), is_near.at(first));
            products.current()[monomials] = advantages.at(first) * is_near.at(first);
        }
        return products.sums();
    }

    // Keeps the overall fit in `scratch`, and returns the distance from 0 that so many candidates are within.
    double overall_reach(int date, const double* overall, int near_count) {
        for (int first = 0; first < paths; first += V::size) {
            read_standardised(date, first, overall);
            scratch.set(first, quadratic(overall, registers, x, count));
        }
        std::vector<double> distances(paths + 1, INFINITY);
        int found = 0;
        for (int path = 0; path < paths; found += is_near.values[path++] > 0)
            distances[found] = std::abs(scratch.values[path]);
        std::nth_element(distances.begin(), distances.begin() + near_count, distances.begin() + found);
        return distances[near_count];
    }

    void fit_boundary(int date) {
        const int length = quadratic_length(count), first_coefficient = 2 * count;
        double *overall = deal.boundaries + (date - 1) * (2 * length + 1), *near = overall + length;
        V better_lanes = 0.0;
        for (int first = 0; first < paths; first += V::size) {
            const V gain = row(date, EXERCISE_VALUE).at(first) - continuation.at(first);
            advantages.set(first, gain * (undeflate(date, first) * deal.owners[date]));
            is_near.set(first, is_candidate(date, first));
            better_lanes = better_lanes + is_above(advantages.at(first), 0.0) * is_near.at(first);
        }
        fit_scaling(date, paths, [&](int first) { return is_near.at(first); }, overall);
        std::copy_n(overall, first_coefficient, near);
        SquareMatrix products = boundary_products(date, overall);
        const int candidates = products(0, 0), better = sum_of_lanes(better_lanes),
                  near_count = NEAR_SHARE * candidates;
        int alive = 0;
        for (int k = 0; k < monomials; ++k) alive += products(k, k) > 0;
        const int used = std::min(alive, std::max(candidates / PATHS_PER_FUNCTION, 1));
        NormalEquations(products, 0, monomials, BOUNDARY_RIDGE, used)
            .solve(target_moments(products), overall + first_coefficient);

        const double reach = overall_reach(date, overall, near_count);
        const bool is_mixed = better > 0 && better < candidates, has_band = near_count >= 2 * PATHS_PER_FUNCTION * used;
        if (has_band) {
            for (int first = 0; first < paths; first += V::size)
                is_near.set(first, lane_if_above(magnitude(scratch.at(first)), V(reach), V(0.0), is_near.at(first)));
            products = boundary_products(date, overall);
        }
        const NormalEquations equations(products, 0, monomials, BOUNDARY_RIDGE, used);
        equations.solve(target_moments(products), near + first_coefficient);
        if (is_mixed) {
            deal.ramps[date - 1] = reach;
            near[length] = reach * has_band;
        } else {
            for (double* table : {overall, near}) {
                std::fill_n(table + first_coefficient, monomials, 0.0);
                table[first_coefficient] = better == candidates;
            }
        }
        exercise(date, near, is_mixed);
        if (is_mixed) find_influences(date, near, equations);
        find_driver(date, products, overall, near_count >= PATHS_PER_FUNCTION * (count + 1));
    }

    // Exercises the paths that the boundary says, and leaves its near fit in `scratch`.
    void exercise(int date, const double* near, bool is_mixed) {
        for (int first = 0; first < paths; first += V::size) {
            read_standardised(date, first, near);
            const V near_fit = quadratic(near, registers, x, count);
            const V fit = is_mixed ? lane_if_above(is_near.at(first), V(0.0), near_fit, scratch.at(first)) : near_fit;
            const V value = row(date, EXERCISE_VALUE).at(first);
            continuation.set(first,
                             lane_if_above(fit * is_candidate(date, first), V(0.0), value, continuation.at(first)));
            scratch.set(first, near_fit);
        }
    }

    void find_influences(int date, const double* near, const NormalEquations& equations) {
        std::vector<V> sums(monomials, V(0.0));
        for (int first = 0; first < paths; first += V::size) {
            read_standardised(date, first, near);
            const V is_far = is_above(magnitude(scratch.at(first)), deal.ramps[date - 1] / 2);
            write_monomials({basis.data(), 1}, is_near.at(first) * (V(1.0) - is_far));
            for (int k = 0; k < monomials; ++k) sums[k] = sums[k] + basis[k];
        }
        std::vector<double> means(monomials), leverage(quadratic_length(count));
        for (int k = 0; k < monomials; ++k) means[k] = sum_of_lanes(sums[k]) / std::max(sum_of_lanes(sums[0]), 1.0);
        equations.solve(means.data(), leverage.data() + 2 * count);
        for (int first = 0; first < paths; first += V::size) {
            read_standardised(date, first, near);
            const V residual = (advantages.at(first) - scratch.at(first)) * is_near.at(first);
            scratch.set(first, quadratic(leverage.data(), registers, x, count) * residual);
        }
        const int run_paths = paths / deal.runs;
        for (int run = 0; run < deal.runs; ++run) {
            const double* values = scratch.values + run * run_paths;
            deal.influences[(date - 1) * deal.runs + run] = std::accumulate(values, values + run_paths, 0.0);
        }
    }

    void find_driver(int date, const SquareMatrix& products, const double* scaling, bool has_enough_paths) {
        std::vector<double> weights(count + 1);
        if (has_enough_paths)
            NormalEquations(products, 0, count + 1, BOUNDARY_DRIVER_RIDGE)
                .solve(target_moments(products), weights.data());
        bool moves = false;
        for (int i = 0; i < count; ++i) {
            weights[1 + i] *= scaling[count + i];
            weights[0] -= weights[1 + i] * scaling[i];
            moves |= weights[1 + i] != 0;
        }
        for (int first = 0; first < std::min(paths, DRIVER_PATHS); first += V::size) {
            read_regressors(date, first);
            const V fit = weighted_sum(V(weights[0]), weights.data() + 1, registers, list.data(), count);
            driver.set(first, moves ? fit : row(date, SWAP_GAIN).at(first));
        }
    }

    // Writes the hedge's driver, strikes, axes and loadings on jumps. Returns whether its swap moves.
    bool fit_driver(int date, const HedgeTable<double>& hedge, int used) {
        const int end = std::min(paths, DRIVER_PATHS), factors = deal.factors, linear = count + 1;
        const int first_shock = count + 2, first_term = first_shock + factors,
                  functions = linear + factors + 2 * has_jumps;
        Products products(functions + 2);
        for (int first = 0; first < end; first += V::size, products.next()) {
            read_span(date, first);
            standardise(hedge.quadratic, registers, list.data(), x, count);
            const V live = lanes_before(end, first);
            const Rows<V> to = products.current();
            to[0] = registers[count + 1], to[1] = live;
            for (int i = 0; i < count; ++i) to[2 + i] = registers[x[i]] * live * double(i + 1 < used);
            for (int f = 0; f < factors; ++f) to[1 + linear + f] = registers[first_shock + f];
            if (has_jumps) {
                to[functions - 1] = registers[first_term + JUMPS_COUNT] - registers[first_term + JUMPS_EXPECTED];
                to[functions] = registers[first_term + JUMPS_SIZE];
            }
            to[functions + 1] = driver.at(first) * live;
        }
        SquareMatrix moments = products.sums();
        for (double& entry : moments.entries) entry /= end;
        std::vector<double> found(functions + 2);
        NormalEquations(moments, 1, functions, HEDGE_DRIVER_RIDGE).solve(target_moments(moments, 1), found.data());
        const double *loadings = &found[linear], *on_jumps = loadings + factors;
        const double calm = std::sqrt(std::inner_product(loadings, on_jumps, loadings, 0.0));
        const double jumps =
            has_jumps ? row(date + 1, FIRST_REGRESSOR + count + factors + JUMPS_EXPECTED).values[0] : 0;
        const double deviation =
            std::sqrt(calm * calm + jumps * (on_jumps[0] * on_jumps[0] + on_jumps[1] * on_jumps[1]));
        const bool moves = moments(0, 0) - moments(0, 1) * moments(0, 1) > STILL_VARIANCE && deviation > 1e-30;
        const double per_deviation = moves / std::max(deviation, 1e-30), per_calm = moves / std::max(calm, 1e-30);
        for (int i = 0; i < linear; ++i) hedge.driver[i] = found[i] * per_deviation;
        if (has_jumps) {
            for (int k = 0; k < 2; ++k) hedge.on_jumps[k] = on_jumps[k] * per_deviation;
            hedge.on_jumps[2] = calm * per_deviation * calm * per_deviation;
        }

        int across[3] = {0, 1, 2};
        const auto has_less = [&](int a, int b) {
            return std::abs(loadings[a] * moves) < std::abs(loadings[b] * moves);
        };
        if (factors <= 3) std::stable_sort(across, across + factors, has_less);
        for (int f = 0; f < factors; ++f) {
            hedge.axes[f] = loadings[f] * per_deviation;
            for (int k = 0; k < std::min(factors - 1, 2); ++k)
                hedge.axes[(1 + k) * factors + f] =
                    (across[k] == f) - loadings[across[k]] * per_calm * loadings[f] * per_calm;
        }

        double mean = 0, square = 0;
        for (int i = 0; i < linear; ++i) {
            mean += moments(1, 1 + i) * hedge.driver[i];
            for (int j = 0; j < linear; ++j) square += hedge.driver[i] * moments(1 + i, 1 + j) * hedge.driver[j];
        }
        const double spread = std::sqrt(1 + std::max(square - mean * mean, 0.0)), bottom = mean - 0.67 * spread;
        const double top = std::min(std::max(TOP_STRIKE, bottom), mean + 2.33 * spread);
        const double lowest = std::max(std::min(bottom, top - 2), mean - 2.33 * spread);
        for (int j = 0; j < STRIKES; ++j) hedge.strikes[j] = top - (top - lowest) * std::pow(j / (STRIKES - 1.0), 1.5);
        return moves;
    }

    void fit_amounts(int date, const HedgeTable<double>& hedge, int used) {
        std::vector<int> places(deal.instruments + 1, monomials);
        for (int k = 0; k < deal.instruments; ++k) places[k + 1] = places[k] + deal.amount_lengths[k];
        const int first_mixed = places.back(), mixed = std::max(deal.factors - 3, 0), first_known = first_mixed + mixed;
        const int functions = first_known + monomials + STRIKES;
        const int end = std::min({std::max(paths / 2, 32 * first_mixed), 64 * first_mixed, paths});
        const HedgeTable<const double> table(hedge.quadratic, count, deal.factors, has_jumps);
        Products products(functions + 1);
        for (int first = 0; first < end; first += V::size, products.next()) {
            read_span(date, first);
            standardise(table.quadratic, registers, list.data(), x, count);
            const V expected = weighted_sum(V(table.driver[0]), table.driver + 1, registers, x, count);
            const V weight =
                lane_if_above(expected, V(TOP_STRIKE), V(EXERCISED_WEIGHT), V(1.0)) * lanes_before(end, first);
            const Rows<V> to = products.current(), known = {&to[first_known], to.stride};
            write_monomials(known, weight);
            for (int k = used; k < monomials; ++k) known[k] = 0.0;
            for (int k = 0; k < monomials; ++k) to[k] = known[k] * registers[count + 1];
            each_instrument(table, registers, list.data(), operand_count, [&](int instrument, const V& gain) INLINED {
                for (int k = 0; k < deal.amount_lengths[instrument]; ++k) to[places[instrument] + k] = known[k] * gain;
            });
            for (int k = 0; k < mixed; ++k) to[first_mixed + k] = registers[count + 5 + k] * weight;
            for (int j = 0; j < STRIKES; ++j)
                known[monomials + j] = normal_call<double>(expected - table.strikes[j]).value * weight;
            to[functions] = continuation.at(first) * undeflate(date, first) * weight;
        }
        const SquareMatrix sums = products.sums();
        std::vector<double> found(functions);
        NormalEquations(sums, 0, functions, HEDGE_RIDGE).solve(target_moments(sums), found.data());
        std::copy_n(found.data(), monomials, hedge.quadratic + 2 * count);
        for (int k = 0; k < deal.instruments; ++k)
            std::copy_n(&found[places[k]], deal.amount_lengths[k], hedge.amounts + k * (count + 1));
        std::copy_n(&found[first_mixed], mixed, hedge.axes + (AXES - 1) * deal.factors + 3);
    }

    // Fits the hedge from that date to the next, and takes its gain from the continuation value.
    void fit_hedge(int date) {
        const HedgeTable<double> hedge(deal.hedges + date * deal.hedge_length, count, deal.factors, has_jumps);
        const int end = std::min(paths, DRIVER_PATHS), used = std::max(paths / PATHS_PER_HEDGE_MONOMIAL, 1);
        fit_scaling(date, end, [&](int first) { return lanes_before(end, first); }, hedge.quadratic);
        if (!fit_driver(date, hedge, used) || paths < PATHS_PER_HEDGE_MONOMIAL) return;
        fit_amounts(date, hedge, used);
        for (int first = 0; date && first < paths; first += V::size) {
            read_span(date, first);
            const V gain = hedge_gain<double>(hedge.quadratic, registers, list.data(), operand_count);
            continuation.set(first, continuation.at(first) - gain * row(date, DEFLATOR).at(first));
        }
    }

public:
    explicit Trainer(const Deal& deal)
        : deal(deal),
          paths(deal.paths),
          count(deal.regressors),
          monomials(quadratic_length(count) - 2 * count),
          operand_count(count + 2 + deal.factors + deal.variance_terms),
          has_jumps(deal.variance_terms == JUMP_TERMS),
          register_room(operand_count + count),
          basis(monomials),
          registers{register_room.data(), 1},
          list(operand_count),
          room(5 * (std::size_t(paths) + V::size)) {
        std::iota(list.begin(), list.end(), 0);
        list.insert(list.end(), {count, deal.factors, deal.variance_terms});
        for (int i = 0; i < count; ++i) list.push_back(operand_count + i);
        x = list.data() + operand_count + 3;
        double* values = room.data();
        for (PathRow<double>* each : {&continuation, &advantages, &is_near, &driver, &scratch})
            *each = {values, paths}, values += paths + V::size;
    }

    void work_backwards() {
        for (int date = deal.dates - 1; date >= 0; --date) {
            for (int first = 0; first < paths; first += V::size)
                continuation.set(first, continuation.at(first) + row(date, CASH_FLOW).at(first));
            if (date < deal.dates - 1) fit_hedge(date);
            if (date) fit_boundary(date);
        }
    }
};

}  // namespace

// Returns 0, or 1 when out of memory: an exception must not reach ctypes.
extern "C" [[gnu::visibility("default")]] int learn_strategy(const Deal* deal) {
    try {
        Trainer(*deal).work_backwards();
        return 0;
    } catch (const std::bad_alloc&) {
        return 1;
    }
}
