"""The derivatives of the quotes' model vols by the model's own arrays, onto which a deal's vega can be projected."""

import numpy as np
from scipy import sparse

from engine.arrays import Array
from engine.calibration.parameters.directions import with_forward_zero
from engine.calibration.search.problem import Problem, Solution
from engine.calibration.targets.formulas import JumpFormula, StochasticFormula


def quote_slopes(problem: Problem, solution: Solution) -> dict[str, sparse.csr_array]:
    """The derivatives [quote, entry] of each quote's vol, in its own units, by the entries of flattened arrays.

    `log_vols` is by log |g| [interval * forward]. Stochastic volatility adds `skews` and `vols_of_vol`, and local
    volatility its `surface`. Jumps add `jump_skews` and `jump_smiles` [interval], for moves of all an interval's
    means by their `sizes`, and of its deviations by themselves. They come from the search's formula. A quote that is
    not fitted has a row of zeros.
    """
    model, targets = solution.model, solution.targets
    instruments = targets.instruments
    vols = (model.interval_vols() / model.scales).ravel()
    if solution.objective is None:
        directions = with_forward_zero(problem.directions)
    else:
        directions = solution.objective.state(solution.parameters).directions
    slopes = targets.slopes(targets.variances.values(vols, directions))
    is_fitted = (targets.weights.given > 0)[: len(problem.quotes), None] * 1.0
    to_variances = slopes.to_variances[: len(problem.quotes)].multiply(is_fitted)
    to_options = sparse.csr_array(slopes.to_options.multiply(is_fitted))
    options = np.arange(len(instruments.row_of))

    def to_rates(option_slopes: Array) -> sparse.csr_array:
        shape = len(options), len(instruments.expiries)
        return to_options @ sparse.csr_array((option_slopes, (options, instruments.row_of)), shape=shape)

    result = {"log_vols": (to_variances @ targets.variances.jacobian_to_vols(vols, directions)).multiply(vols)}
    if isinstance(targets.formula, StochasticFormula) and (fourier := slopes.options.fourier) is not None:
        result["skews"] = to_rates(fourier.skews) @ targets.formula.skew_weights
        result["vols_of_vol"] = to_options @ fourier.vols_of_vol @ targets.formula.span_weights
    if isinstance(targets.formula, JumpFormula) and model.jumps and (by_jumps := slopes.options.jumps) is not None:
        result["jump_skews"] = to_options @ targets.formula.options.along_means(by_jumps, model.jumps.sizes)
        deviations = model.jumps.jump_deviations
        result["jump_smiles"] = to_options @ targets.formula.options.along_deviations(by_jumps, deviations)
    if model.surface is not None and (surface := slopes.options.surface) is not None:
        weights = instruments.underlyings.weight_matrix(len(model.forwards))
        slice_count, forward_count, knot_count = model.surface.tables.shape
        per_knot = np.pad(surface, ((0, 0), (0, slice_count - surface.shape[1]), (0, 0))).reshape(len(options), -1)
        blocks = sparse.hstack([to_rates(column) @ weights for column in per_knot.T], format="csc")
        order = np.arange(blocks.shape[1]).reshape(slice_count, knot_count, forward_count).swapaxes(1, 2)
        result["surface"] = blocks[:, order.ravel()]
    return {name: sparse.csr_array(matrix) for name, matrix in result.items()}
