"""Values holdings of grid bonds on each path. They are netted first, so a thousand swaps cost little more than one."""

from itertools import pairwise, starmap
from typing import Any, NamedTuple

import numpy as np

from engine.arrays import Indices
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.pricing.exposure.holdings import CASH, NO_ROLLOVER, Cells, Holdings, distinct_rows
from engine.tracing import is_traced, value_of
from engine.watch import watched

_ROUNDING = 1e-13  # of the largest holding: what is left where floating legs telescope, or opposite deals cancel


def asset_value(state: CurveState, time: float, asset: int) -> Expression:
    """The value of one unit of an asset at that time, in the state's units."""
    if asset >= 0:
        return state.bond(time, asset)
    return state.shared(_cash if asset == CASH else _overnight_deposit, time)


def rollover_factors(state: CurveState, holdings: Holdings, chosen: Indices) -> tuple[list[Expression], Indices]:
    """How many units the distinct rollovers of the chosen holdings bought, and each one's number among those."""
    columns = [column[chosen] for column in holdings.positions[:3]]
    examples, numbers = distinct_rows(columns)
    anchors, sources, targets = (column[examples] for column in columns)
    rollovers = zip(holdings.anchor_times[anchors].tolist(), sources.tolist(), targets.tolist(), strict=True)
    return [state.shared(_bought, *rollover) for rollover in watched(rollovers, 64)], numbers


def holding_values(
    state: CurveState, holdings: Holdings, groups: Indices, times: list[float]
) -> list[dict[int, Expression]]:
    """At each valuation time, the value of each group's holdings in the state's units. groups: [holding]."""
    values: list[dict[int, Expression]] = [{} for _ in times]
    if not len(groups):
        return values
    cells = Cells.of(holdings, groups)
    sizes = cells.netted(holdings.sizes)
    magnitudes = np.abs(value_of(sizes))
    held = np.arange(len(magnitudes))
    if not is_traced(sizes):
        held = held[magnitudes > _ROUNDING * max(magnitudes.max(), np.abs(holdings.sizes).max())]
    anchors, _, _, assets = (column[cells.examples] for column in holdings.positions)
    cell_groups = groups[cells.examples]

    def runs(chosen: Indices, *further_keys: Indices) -> tuple[Indices, list[_Run]]:
        """The chosen cells in order, and the runs of them that have the same time, group and further keys."""
        _, numbers = distinct_rows([key[chosen] for key in (cells.times, cell_groups, *further_keys)])
        chosen = chosen[np.argsort(numbers, kind="stable")]
        bounds = np.append(0, np.bincount(numbers).cumsum())
        keys = (key[chosen[bounds[:-1]]].tolist() for key in (cells.times, cell_groups, assets))
        return chosen, list(map(_Run, *keys, starmap(slice, pairwise(bounds.tolist()))))

    is_bond = (anchors == NO_ROLLOVER) & (assets >= 0)
    bonds, bond_runs = runs(held[is_bond[held]])
    nodes = assets[bonds]
    bond_sizes = sizes[bonds]
    for k, group, _, run in watched(bond_runs, 64):
        values[k][group] = state.grid_bonds_value(times[k], nodes[run], bond_sizes[run])

    others, other_runs = runs(held[~is_bond[held]], assets)
    is_rolled = anchors[others] != NO_ROLLOVER
    distinct, numbers = rollover_factors(state, holdings, cells.examples[others[is_rolled]])
    factors = np.full(len(others), state.one)
    factors[is_rolled] = np.array(distinct, object)[numbers]
    weights: list[Any] = state.register_inputs(sizes[others])
    for k, group, asset, run in watched(other_runs, 16):
        terms = factors[run].tolist()
        amount = state.total(terms, weights[run]) if is_traced(sizes) else state.fitted_sum(terms, weights[run])
        values[k][group] = values[k].get(group, state.zero) + amount * asset_value(state, times[k], asset)
    return values


class _Run(NamedTuple):
    """Neighbouring cells of one valuation time and group, and the asset of the first."""

    time: int
    group: int
    asset: int
    cells: slice


def _bought(state: CurveState, time: float, source: int, target: int) -> Expression:
    """How much of the target one source buys at that time."""
    if source < 0:
        return asset_value(state, time, source) / asset_value(state, time, target)
    growth = state.one  # not a ratio of bonds, which underflow on a path that explodes
    for period in range(min(source, target), max(source, target)):
        growth = growth * state.growth_to_period_end(time, period, 1.0)
    return growth if source <= target else 1 / growth


def _cash(state: CurveState, time: float) -> Expression:
    """The bond that matures at that very time, scaled to be worth 1 today."""
    periods, shares, values = state.model.mixed_bonds(np.array([time]))
    [scale] = state.register_inputs(1 / values)
    return state.growth_to_period_end(time, int(periods[0]), float(shares[0])).affine(scale)


def _overnight_deposit(state: CurveState, time: float) -> Expression:
    """The value of 1 put in the overnight account on the first grid date, in the state's units."""
    period = state.model.grid.period(time)
    return state.shared(_overnight_balances)[period] * state.compounded_growth(time, period, 0.0)


def _overnight_balances(state: CurveState) -> list[Expression]:
    """What that deposit has grown to on each grid date."""
    balances = [state.one]
    for period, end in enumerate(state.model.grid.bounds[1:].tolist()):
        balances.append(balances[-1] * state.compounded_growth(end, period, 0.0))
    return balances
