"""A market's curves, bootstrapped again after moves in their quotes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.market.bootstrap import quoted_rate
from engine.market.curve import Curve, Curves, moved_to_first_order
from engine.market.index import RateIndex, resolve_index
from engine.market.instruments import ParRates
from engine.market.snapshot import Snapshot, resolve_snapshot
from schemas.curves import Curve as CurveForm
from schemas.curves import CurveQuote, FutureQuote, QuotedCurve
from schemas.market import RatesSnapshot

_STEPS = 25
_TOLERANCE = 1e-13  # of a rate, times the years to its quote's end if that is under 1
_LARGEST_FORWARD = 0.5  # in size; a whole bootstrap decides whether a curve with a larger one is absurd


class _Quoted(NamedTuple):
    """The quotes of one curve. curve_number: as `Curves` numbers it, or None for the discount curve."""

    curve_number: int | None
    par_rates: ParRates


class Requoter:
    """Bootstraps a market's curves again, for any number of moves in their quotes.

    The dates are resolved once. Today's Jacobian then gives the first step to each moved curve, and Broyden's method
    corrects it until the quotes are met as closely as today's are. That is many times quicker than a whole bootstrap,
    which is left for the moves that it cannot meet.
    """

    def __init__(self, given: RatesSnapshot, snapshot: Snapshot) -> None:
        self._given = RatesSnapshot.model_construct(
            **{name: getattr(given, name) for name in RatesSnapshot.model_fields}
        )
        self._loc = snapshot.loc
        self._today = snapshot.curves
        forms = [row for row in _curve_forms(given, snapshot) if isinstance(row[1], QuotedCurve)]
        self._quoted = []
        rates: list[float] = []
        self._is_fixed_in_form = True
        for curve_number, form, index in forms:
            assert isinstance(form, QuotedCurve)
            self._quoted.append(_Quoted(curve_number, ParRates(form.quotes, replace(index, curve_number=0), self._loc)))
            rates += map(quoted_rate, form.quotes)
            # Smith and Wilson's interpolation depends on the quoted rates themselves, and not only on the nodes.
            self._is_fixed_in_form &= form.smith_wilson is None
        self._rates = np.array(rates)
        self._tolerances = _TOLERANCE / np.minimum(np.concatenate([q.par_rates.nodes for q in self._quoted]), 1.0)

    def curves(self, moves: Array) -> Curves:
        """The curves with `moves` [quote] added to their quotes' rates. Their Jacobians may still be today's."""
        if not moves.any():
            return self._today
        curves = self._by_broyden(moves) if self._is_fixed_in_form else None
        return curves or resolve_snapshot(_with_moved_quotes(self._given, moves), self._loc).curves

    def _by_broyden(self, moves: Array) -> Curves | None:
        """The unknowns are the moves that give the right nodes to first order, so the Jacobian starts as 1."""
        inverse = np.eye(len(moves))
        trial = np.zeros_like(moves)
        misses = moves
        with np.errstate(all="ignore"):
            for _ in range(_STEPS):
                step = inverse @ misses
                trial = trial + step
                curves = self._to_first_order(trial)
                if not all(map(_is_plausible, (curves.projection, curves.discount, *curves.others))):
                    return None
                earlier_misses, misses = misses, self._rates + moves - self._rates_on(curves)
                if (np.abs(misses) <= self._tolerances).all():
                    return curves
                foreseen = inverse @ (earlier_misses - misses)
                inverse += np.outer(step - foreseen, step @ inverse) / (step @ foreseen)
        return None

    def _to_first_order(self, moves: Array) -> Curves:
        today = self._today
        projection = moved_to_first_order(today.projection, moves)
        discount = projection if today.discount is today.projection else moved_to_first_order(today.discount, moves)
        return Curves(projection, discount, others=tuple(moved_to_first_order(curve, moves) for curve in today.others))

    def _rates_on(self, curves: Curves) -> Array:
        projections = (curves.projection, *curves.others)
        return np.concatenate(
            [
                par_rates(Curves(curves.discount if number is None else projections[number], curves.discount))
                for number, par_rates in self._quoted
            ]
        )


def _is_plausible(curve: Curve) -> bool:
    logs, knots = curve.logs, curve.knots
    return bool((np.abs(logs[1:] - logs[:-1]) < _LARGEST_FORWARD * (knots[1:] - knots[:-1])).all())


def _curve_forms(given: RatesSnapshot, snapshot: Snapshot) -> list[tuple[int | None, CurveForm, RateIndex]]:
    """The number, the form and the quotes' index of each curve, in the order of the market's quotes."""
    index = snapshot.index
    forms: list[tuple[int | None, CurveForm, RateIndex]] = [(0, given.curve, index)]
    if (discount := given.discount_curve) is not None:
        own_index = discount.index and resolve_index(discount.index, given.valuation_date, snapshot.loc)
        forms.append((None, discount, own_index or index))
    others = zip(given.other_indices or [], index.others.values(), strict=True)
    return forms + [(other.curve_number, form.curve, other) for form, other in others]


def _with_moved_quotes(given: RatesSnapshot, moves: Array) -> RatesSnapshot:
    left = iter(moves.tolist())

    def moved_quote(quote: CurveQuote) -> CurveQuote:
        if isinstance(quote, FutureQuote):
            return quote.model_copy(update={"price": quote.price - 100 * next(left)})
        return quote.model_copy(update={"rate": quote.rate + next(left)})

    def moved(form: CurveForm | None) -> CurveForm | None:
        if not isinstance(form, QuotedCurve):
            return form
        return form.model_copy(update={"quotes": [moved_quote(quote) for quote in form.quotes]})

    return given.model_copy(
        update={
            "curve": moved(given.curve),
            "discount_curve": moved(given.discount_curve),
            "other_indices": [
                other.model_copy(update={"curve": moved(other.curve)}) for other in given.other_indices or []
            ],
        }
    )
