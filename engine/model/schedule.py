"""The times and notionals of deals and quotes, resolved on the model's grid."""

import numpy as np

from engine.arrays import Array
from engine.market.times import years
from engine.model.grid import Grid
from schemas.base import InputError, Loc, Time


def node_at(grid: Grid, time: float, loc: Loc) -> int:
    """The number of the grid date at `time`."""
    node = grid.node(time)
    if node is not None:
        return node
    horizon = grid.times[-1]
    if time > horizon:
        raise InputError(
            loc,
            f"This reaches {time:g} years, past the model's horizon of {horizon:g}. "
            f"Shorten it, or use a model with a horizon of at least {time:g}.",
            "past_horizon",
        )
    after = int(np.searchsorted(grid.times, time))
    raise InputError(
        loc,
        f"{time:.10g} years is between the model's grid dates {grid.times[after - 1]:.10g} and "
        f"{grid.times[after]:.10g}. Use one of those, or an index tenor that divides it.",
        "off_grid",
    )


def span(grid: Grid, start: Time, end: Time, loc: Loc) -> tuple[int, int]:
    """The grid dates of a deal's `start` and `end`."""
    first, last = node_at(grid, years(start), (*loc, "start")), node_at(grid, years(end), (*loc, "end"))
    if last <= first:
        raise InputError((*loc, "end"), f"The end, {end}, must come after the start, {start}.")
    return first, last


def fixed_leg_nodes(grid: Grid, first: int, last: int, frequency: str | None, loc: Loc) -> list[int]:
    """The grid dates that bound the fixed leg's periods."""
    ratio = 1.0 if frequency is None else years(frequency) / grid.tenor
    stride = round(ratio)
    if stride < 1 or abs(ratio - stride) > 1e-9:
        raise InputError(
            loc,
            f"A fixed_frequency of {frequency} splits index periods. Use a multiple of {grid.tenor:g} years.",
        )
    if (last - first) % stride:
        raise InputError(
            loc,
            f"A swap of {grid.times[last] - grid.times[first]:g} years is not a whole number of {frequency} periods. "
            "Change its length or its frequency.",
        )
    return list(range(first, last + 1, stride))


def swap_nodes(grid: Grid, start: float, end: float, frequency: str | None, loc: Loc) -> list[int]:
    """The fixed leg's dates for a quoted swap, whose every fault is reported at `loc`."""
    first, last = node_at(grid, start, loc), node_at(grid, end, loc)
    if last == first:
        raise InputError(loc, f"This starts and ends at {start:g} years. Give it at least one index period.")
    return fixed_leg_nodes(grid, first, last, frequency, loc)


def notionals_for(notional: float | list[float], periods: int, loc: Loc) -> Array:
    """[period]"""
    if not isinstance(notional, list):
        return np.full(periods, float(notional))
    if len(notional) != periods:
        raise InputError(
            (*loc, "notional"),
            f"{len(notional)} notionals were given for {periods} periods. Give one number, or one a period "
            "(on a swap or swaption, one a fixed period).",
        )
    return np.array(notional, dtype=float)
