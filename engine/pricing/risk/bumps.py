"""Moves a model's curves, by its forwards or by the quotes that they were built from."""

from dataclasses import replace

import numpy as np

from engine.arrays import Array
from engine.market.curve import Curves
from engine.model.grid import Grid
from engine.model.model import Model
from schemas.base import InputError, Loc

BASIS_POINT = 1e-4
POINT = 1e-2

_YEARS_BEYOND = 100.0


def forward_count(model: Model) -> int:
    """How many forwards the model has. Arrays over them have one currency's after another's."""
    return sum(len(own.forwards) for own in model.currencies)


def moved_curves(model: Model, forward_moves: Array, quote_moves: Array) -> Curves:
    """The curves with `forward_moves` added to the forwards, and their quotes moved by `quote_moves` to first order."""
    requoted = model.curves.with_moved_quotes(quote_moves)
    moved = []
    first = 0
    for currency, own in enumerate(model.currencies):
        curves = requoted.in_currency(currency)
        accruals = own.grid.accruals
        moves = forward_moves[first : first + len(accruals)] if model.others else forward_moves
        interest = moves * (accruals / (1 + accruals * own.forwards))
        moved.append(replace(curves, move=_log_moves(curves, own.grid, interest)))
        first += len(accruals)
    return replace(moved[0], abroad=tuple(moved[1:])) if model.others else moved[0]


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
    """How many quotes the model's curves were bootstrapped from. Any exchange rates' quotes come last."""
    curves = model.curves
    if curves.abroad and (last_spot := curves.abroad[-1].quoted_spot):
        return last_spot.column + 1
    jacobians = [curve.jacobian_to_quotes for curve in (curves.projection, curves.discount, *curves.others)]
    return max(0 if jacobian is None else jacobian.shape[1] for jacobian in jacobians)


def with_shifted_forwards(model: Model, forward_moves: Array, loc: Loc) -> Model:
    """The model with those moves added to its forwards. `loc` is blamed if a rate falls through its floor."""
    return model.on_curves(moved_curves(model, forward_moves, np.zeros(curve_quote_count(model))), loc)


def with_parallel_shift(model: Model, shift: float, loc: Loc) -> Model:
    """The model with that added to every forward of every currency."""
    return with_shifted_forwards(model, np.full(forward_count(model), shift), loc)


def exchange_quote_moves(model: Model) -> Array:
    """The moves [quote] for which deltas to the last of the curves' quotes are given: a pip, or 1% of a spot rate."""
    pairs = model.exchange.quoted if model.others else ()
    return np.repeat([BASIS_POINT, POINT], [sum(pair.point_count for pair in pairs), len(pairs)])
