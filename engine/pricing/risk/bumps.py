"""Moves a model's curves, by its forwards or by the quotes that they were built from."""

from dataclasses import replace

import numpy as np

from engine.arrays import Array
from engine.market.curve import Curves
from engine.market.requoting import moved_to_first_order
from engine.model.grid import Grid
from engine.model.model import Model
from schemas.base import InputError, Loc

BASIS_POINT = 1e-4
POINT = 1e-2

_YEARS_BEYOND = 100.0


def moved_curves(model: Model, forward_moves: Array, quote_moves: Array) -> Curves:
    """The curves with `forward_moves` added to the forwards, and their quotes moved by `quote_moves` to first order."""
    curves = model.curves
    accruals = model.grid.accruals
    return replace(
        curves,
        projection=moved_to_first_order(curves.projection, quote_moves),
        discount=moved_to_first_order(curves.discount, quote_moves),
        others=tuple(moved_to_first_order(curve, quote_moves) for curve in curves.others),
        move=_log_moves(curves, model.grid, forward_moves * (accruals / (1 + accruals * model.forwards))),
    )


def shifted_curves(curves: Curves, grid: Grid, forward_moves: Array, loc: Loc) -> Curves:
    """The curves with moves of any size added to the grid's forwards. `loc` is blamed for one that is absurd."""
    interest = forward_moves * grid.accruals * np.exp(np.diff(curves.projected_logs(grid.times)))
    if (interest <= -1).any():
        raise InputError(loc, f"A shift of {forward_moves.min():g} loses more than everything. Rates are decimals.")
    return replace(curves, move=_log_moves(curves, grid, interest))


def _log_moves(curves: Curves, grid: Grid, interest: Array) -> tuple[Array, Array]:
    """The curves' `move`, once each period's growth is multiplied by 1 + `interest` [forward].

    The last forward's move carries on past the grid, where a stub's rate or a lagged payment may reach.
    """
    times = grid.times
    log_growths = np.log1p(interest)
    beyond = log_growths[-1:] * (_YEARS_BEYOND / (times[-1] - times[-2]))
    log_moves = -np.cumsum(np.concatenate([np.zeros(1), log_growths, beyond]))
    if curves.move is not None:
        _, earlier_log_moves = curves.move
        log_moves = log_moves + earlier_log_moves
    return np.append(times, times[-1] + _YEARS_BEYOND), log_moves


def curve_quote_count(model: Model) -> int:
    """How many quotes the model's curves were bootstrapped from."""
    curves = model.curves
    jacobians = [curve.jacobian_to_quotes for curve in (curves.projection, curves.discount, *curves.others)]
    return max(0 if jacobian is None else jacobian.shape[1] for jacobian in jacobians)


def with_shifted_forwards(model: Model, forward_moves: Array, loc: Loc) -> Model:
    """The model with those moves added to its forwards. `loc` is blamed if a rate falls through its floor."""
    return model.on_curves(moved_curves(model, forward_moves, np.zeros(curve_quote_count(model))), loc)
