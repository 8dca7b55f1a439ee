"""Resolves a model document into a `Model`."""

from contextlib import suppress
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from engine.market.currencies import currency_loc
from engine.market.index import RateIndex, uncorrected_index
from engine.market.snapshot import Snapshot, resolve_snapshot
from engine.market.times import SAME_TIME, Clock
from engine.model.correlation import correlation_matrix, reduced_directions
from engine.model.currencies import driver_correlations, exchange_vol_quotes
from engine.model.dynamics import initial_state
from engine.model.grid import Grid, make_grid
from engine.model.model import Model, OtherCurrencies
from engine.model.steps import default_steps
from engine.model.volatility import Loadings, correlated_loadings, given_loadings, variances_to_reset
from engine.watch import checkpoint, watcher
from schemas.base import InputError, Loc, Notice, Time
from schemas.correlations import DEFAULT_CORRELATION, Correlation, DirectionsCorrelation
from schemas.market import RatesSnapshot
from schemas.model import ConstantVolatility, Gaussian, LoadingsVolatility, ModelDocument, PiecewiseVolatility
from schemas.quotes import MAX_NORMAL_VOL

_DEFAULT_FACTORS = 3
_LOST_CORRELATION = 0.5


class BuiltModel(NamedTuple):
    """A resolved model, and the reasons to look twice at its document."""

    model: Model
    warnings: list[Notice]


def build_model(document: ModelDocument, loc: Loc, snapshot: Snapshot | None = None) -> BuiltModel:
    """Checks a model document and turns it into arrays.

    `loc` is the path to the document, for errors and warnings. `snapshot` is its curves, if they are resolved already.
    """
    snapshot = snapshot or resolve_snapshot(document, loc)
    if not document.other_currencies:
        return _build_currency(document, loc, snapshot)
    parts = enumerate(zip(document.each_alone(), snapshot.currencies, strict=True))
    base, *others = (_build_currency(part, currency_loc(loc, k), own) for k, (part, own) in parts)
    exchange = base.model.exchange
    correlations_loc = (*loc, "currency_correlations")
    joint = OtherCurrencies(
        models=tuple(built.model for built in others),
        vol_quotes=tuple(
            exchange_vol_quotes(other.fx, exchange.quoted_pair(k), (*currency_loc(loc, k + 1), "fx"))
            for k, other in enumerate(document.other_currencies)
        ),
        correlations=driver_correlations(document.currency_correlations or [], exchange, correlations_loc),
        has_correlations=document.currency_correlations is not None,
        correlations_loc=correlations_loc,
    )
    warnings = [warning for built in (base, *others) for warning in built.warnings]
    return BuiltModel(replace(base.model, others=joint), warnings)


def _build_currency(document: ModelDocument, loc: Loc, snapshot: Snapshot) -> BuiltModel:
    try:
        return _on_grid_of(snapshot.index, document, snapshot, loc)
    except InputError:
        # Its tables may be for the grid that its index had before a holiday or a roll was corrected.
        if earlier := uncorrected_index(snapshot.index, document.index):
            with suppress(InputError):
                return _on_grid_of(earlier, document, snapshot, loc)
        raise


def _on_grid_of(index: RateIndex, document: ModelDocument, snapshot: Snapshot, loc: Loc) -> BuiltModel:
    clock = index.clock
    grid = make_grid(index, clock.from_spot(document.horizon, (*loc, "horizon")), (*loc, "horizon"))
    if isinstance(document.volatility, PiecewiseVolatility) and document.volatility.times:
        grid = grid.cut_at(clock.increasing(document.volatility.times, (*loc, "volatility", "times")))
    today = initial_state(snapshot, grid, document.dynamics, (*loc, "dynamics"))
    loadings, correlation_warnings = _loadings(document, grid, clock, loc)
    table = np.multiply(loadings.table, today.scales[:, None], out=loadings.table)
    checkpoint()
    model = Model(
        **{field.name: getattr(today, field.name) for field in fields(today)},
        loadings=table,
        integrated_variance=loadings.integrated_variance,
        steps=default_steps(today, table),
    )
    warnings = snapshot.warnings(grid.times[-1]) + correlation_warnings + _units_warnings(model, (*loc, "volatility"))
    return BuiltModel(model, warnings)


def document_without_volatility(market: RatesSnapshot, horizon: Time) -> ModelDocument:
    """The model in which today's curves simply come true, for deals that need no volatility."""
    return ModelDocument.model_construct(
        **{name: getattr(market, name) for name in RatesSnapshot.model_fields},
        horizon=horizon,
        dynamics=Gaussian(type="gaussian"),
        factors=1,
        volatility=ConstantVolatility(type="constant", value=0.0, values=None),
    )


def document_of_curves(market: RatesSnapshot, index: RateIndex, asked: Time | None, needed: float) -> ModelDocument:
    """The `document_without_volatility` to the horizon that was asked for, or else to the time that is needed."""
    first_period_end = index.clock.after(index.clock.spot, index.tenor, ("market", "index"))
    return document_without_volatility(market, asked or float(max(needed, first_period_end)))


def factor_count(asked: int | None, correlation: Correlation, grid: Grid, loc: Loc) -> int:
    """The number of factors: as asked, or else the correlation's own rank, or else the default."""
    count = len(grid.accruals)
    if asked is not None and asked > count:
        raise InputError(loc, f"{asked} factors are more than the model's {count} forwards. Use at most {count}.")
    if asked is None and isinstance(correlation, DirectionsCorrelation):
        asked = len(correlation.values[0])
    factors = asked or min(_DEFAULT_FACTORS, max(count - 1, 1))
    watcher().limit("factors", factors, loc)
    return factors


def _loadings(document: ModelDocument, grid: Grid, clock: Clock, loc: Loc) -> tuple[Loadings, list[Notice]]:
    """The document's loadings, and the warnings about its correlation."""
    form = document.volatility
    if isinstance(form, LoadingsVolatility):
        factors = len(form.values[0])
        for name in ("correlation", "correlation_horizon"):
            if getattr(document, name) is not None:
                raise InputError((*loc, name), "Loadings carry their own correlation. Remove this one.")
        if document.factors not in (None, factors):
            msg = f"The loadings have {factors} factors, not {document.factors}. Remove this."
            raise InputError((*loc, "factors"), msg)
        watcher().limit("factors", factors, (*loc, "volatility", "values"))
        return given_loadings(form, grid, (*loc, "volatility")), []

    correlation = document.correlation or DEFAULT_CORRELATION
    factors = factor_count(document.factors, correlation, grid, (*loc, "factors"))
    leading = leading_forwards(document.correlation_horizon, grid, clock, (*loc, "correlation_horizon"))
    matrix, warnings = correlation_matrix(correlation, grid.times[1:-1], clock, (*loc, "correlation"), leading)
    directions = reduced_directions(correlation, matrix, factors, leading)
    lost = np.abs(directions @ directions.T - matrix)[:leading, :leading].max(initial=0.0)
    # Whoever asks for one factor knows that it makes every correlation 1.
    if factors > 1 and lost > _LOST_CORRELATION:
        msg = f"{factors} factors miss the given correlation by up to {lost:.2f}. Use more factors."
        warnings = [*warnings, Notice(type="too_few_factors", msg=msg, loc=[*loc, "factors"])]
    return correlated_loadings(form, grid, directions, (*loc, "volatility")), warnings


def leading_forwards(horizon: Time | None, grid: Grid, clock: Clock, loc: Loc) -> int | None:
    """How many forwards, from forward 1 on, start before a `correlation_horizon`. None stands for all of them."""
    if horizon is None:
        return None
    end = clock.rolled(clock.from_spot(horizon, loc))
    count = int(np.searchsorted(grid.times[1:-1], end - SAME_TIME))
    if count == 0:
        msg = f"{horizon} leaves no forward that is yet to reset. Use a time after {clock.shown(grid.times[1])}."
        raise InputError(loc, msg)
    return count


def _units_warnings(model: Model, loc: Loc) -> list[Notice]:
    """A lognormal vol given to gaussian dynamics passes every bound, and makes nonsense."""
    variances = variances_to_reset(model.loadings, model.grid)
    vols = np.sqrt(variances[1:] / model.grid.times[1:-1])
    largest = (vols * model.local_vols[1:]).max(initial=0.0)
    if largest <= MAX_NORMAL_VOL:
        return []
    msg = (
        f"Forwards move by up to {largest * 1e4:,.0f} bp a year. Check that the volatility is in these dynamics' units."
    )
    return [Notice(type="high_volatility", msg=msg, loc=list(loc))]
