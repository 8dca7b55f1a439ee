"""Carries a position's derivatives by the model's volatility through the calibration, to the market's quotes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from engine.arrays import Array
from engine.calibration.calibrate import Calibrated
from engine.calibration.moves.linearised import Linearised, Valuation, linearise
from engine.calibration.moves.quote_slopes import quote_slopes
from engine.lazy import cached_property
from engine.model.model import Model
from engine.pricing.book import Book
from engine.pricing.risk.adjoint import Adjoints
from engine.pricing.risk.bumps import BASIS_POINT, POINT, curve_quote_count, exchange_quote_moves, moved_curves
from engine.pricing.risk.hedges import HedgeProjection
from engine.pricing.risk.reports import UNHEDGED_EXPOSURE, VOLATILITY_EXPOSURE, Tables
from engine.watch import watched
from schemas.risk import GreekName

_CURVE_STEP = 1e-6


class QuoteRisk:
    """The Greeks that need a market's vol quotes: `vega.quotes`, `vega.hedges` and `recalibrated_delta`.

    It holds no runtime, and so can be sent to a worker.
    """

    def __init__(self, book: Book, asked: Sequence[GreekName]) -> None:
        self._model = book.model
        self._quote_counts = [len(each.alone.quote_labels()) for each in book.snapshot.currencies]
        self._fits = {
            currency: _FitRisk(
                fit._replace(problem=replace(fit.problem, runtime=None)),
                fit.solution.model if book.model.others else book.model,
                asked,
            )
            for currency, fit in enumerate(book.fits)
            if fit
        }

    def tables(self, adjoints: Adjoints, counts: Array, value: Valuation) -> Tables:
        """The vegas, and what the new fits add to each delta to make it a recalibrated one.

        counts: the paths of each replicate. value: the position's value [replicate] in any model.
        """
        if self._model.others is None:
            return self._fits[0].tables(adjoints.volatility_bar, counts, value)
        parts = {
            currency: fit.tables(adjoints.own_volatility_bar(currency), counts, partial(self._value, value, currency))
            for currency, fit in self._fits.items()
        }
        tables = {name: np.hstack([part[name] for part in parts.values()]) for name in next(iter(parts.values()))}
        if "recalibrated_delta.quotes" in tables:
            tables["recalibrated_delta.parallel"] = tables["recalibrated_delta.parallel"].sum(axis=1, keepdims=True)
            ladder = np.zeros((len(counts), curve_quote_count(self._model) - len(exchange_quote_moves(self._model))))
            fitted = np.repeat([currency in parts for currency in range(len(self._quote_counts))], self._quote_counts)
            ladder[:, np.flatnonzero(fitted)] = tables["recalibrated_delta.quotes"]
            tables["recalibrated_delta.quotes"] = ladder
        return tables

    def _value(self, value: Valuation, currency: int, alone: Model) -> Array:
        """The value when that currency has the volatility of `alone`, which is on the curves that it was fitted on."""
        models = list(self._model.currencies)
        joined = models[currency]
        models[currency] = replace(alone, index=joined.index, curves=joined.curves)
        return value(self._model.with_currencies(models))


class _FitRisk:
    """The same Greeks for one currency's calibration, whose model is `model`."""

    def __init__(self, calibrated: Calibrated, model: Model, asked: Sequence[GreekName]) -> None:
        self._calibrated = calibrated
        self._model = model
        self._asked = asked
        self._units = np.array([BASIS_POINT if q.vol_type == "normal" else POINT for q in calibrated.problem.quotes])

    def tables(self, volatility_bar: dict[str, Array], counts: Array, value: Valuation) -> Tables:
        """As `QuoteRisk.tables`, from the derivatives by this currency's volatility."""
        tables: Tables = {}
        if not volatility_bar:
            if "vega" in self._asked:
                tables["vega.quotes"] = tables["vega.hedges"] = np.zeros((len(counts), len(self._units)))
            return tables
        weights = self._fit.parameter_weights(volatility_bar, value)
        if "vega" in self._asked:
            tables["vega.quotes"] = weights @ self._fit.jacobian_to_quotes * self._units
            hedges = self._projection.hedges(volatility_bar, counts)
            tables["vega.hedges"] = hedges.amounts * self._units
            tables[VOLATILITY_EXPOSURE] = hedges.exposure
            tables[UNHEDGED_EXPOSURE] = hedges.unhedged
        if "recalibrated_delta" in self._asked:
            deltas = BASIS_POINT * weights @ self._jacobian_to_curves
            tables["recalibrated_delta.parallel"] = deltas[:, :1]
            tables["recalibrated_delta.quotes"] = deltas[:, 1:]
        return tables

    @cached_property
    def _fit(self) -> Linearised:
        return linearise(self._calibrated.problem, self._calibrated.solution)

    @cached_property
    def _projection(self) -> HedgeProjection:
        problem = self._calibrated.problem
        solution = self._calibrated.solution
        formulas = solution.targets.instruments.formulas
        is_wing = np.ones(len(problem.quotes), bool)
        seen = set()
        for number in np.argsort(np.abs(formulas.strikes - formulas.par_rates), kind="stable").tolist():
            quote = problem.quotes[number]
            if quote.weight and (quote.kind, quote.time, quote.tenor) not in seen:
                seen.add((quote.kind, quote.time, quote.tenor))
                is_wing[number] = False
        return HedgeProjection(self._model, quote_slopes(problem, solution), is_wing)

    @cached_property
    def _jacobian_to_curves(self) -> Array:
        """The fit's change [parameter, move], for a parallel move of the forwards and then one of each curve quote."""
        model = self._model
        columns = []
        for moves in watched(_CURVE_STEP * np.eye(1 + curve_quote_count(model))):
            curves = moved_curves(model, np.full(len(model.forwards), moves[0]), moves[1:])
            columns.append(self._fit.change(curves))
        return np.transpose(columns) / _CURVE_STEP
