"""The one description of a product, which formulas, simulation, exercise, Greeks and exposure all read."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import wraps
from typing import Literal, NamedTuple, TypedDict, TypeVar
from weakref import WeakKeyDictionary, ref

import numpy as np
from typing_extensions import override

from engine.arrays import Array
from engine.formulas.accuracy import FormulaOptions
from engine.formulas.underlyings import Underlyings
from engine.market.legs import Periods
from engine.model.model import Model
from engine.payoffs.currencies import joint_curve
from engine.payoffs.curve_state import CurveState, View
from engine.payoffs.expression import Expression
from engine.products.cash_flows import Control, DeflatedCashFlow, LinearLeg, ListedLeg
from engine.watch import watched
from schemas.base import InputError, Loc, Notice
from schemas.pricing import Estimate, ImpliedVol

FormulaKind = Literal["exact", "approximate"]

T = TypeVar("T")
P = TypeVar("P", bound="Product")


def joint_formula_kind(kinds: Sequence[FormulaKind | None]) -> FormulaKind | None:
    """The kind of formula that a sum has, given those of its terms."""
    if None in kinds:
        return None
    return "approximate" if "approximate" in kinds else "exact"


class Extent(NamedTuple):
    """How far into the future a deal goes.

    last_curve_time: the latest time at which the deal reads the curve.
    horizon: the later of that and its last payment.
    loc: the request's field to blame if either is past the model's end.
    """

    last_curve_time: float
    horizon: float
    loc: Loc


class Owner(IntEnum):
    """Who decides whether to exercise. The value is the sign of the change in our price that the owner seeks."""

    US = 1
    COUNTERPARTY = -1

    def for_notional(self, notional: float) -> Owner:
        """The owner in a position of that size, if this is the owner in a long one."""
        return self if notional >= 0 else Owner(-self)


class ExerciseTerms(NamedTuple):
    """What a result says of a right to exercise early.

    times: all of its dates, past ones too. The product's opportunities are the last of these.
    bound_owner: the owner of every opportunity, if the deal asks for the dual bound on that owner's gain; else None.
    """

    times: Array
    bound_owner: Owner | None = None


class ExerciseOpportunity(NamedTuple):
    """One date on which a deal may be exercised, if it has not been before.

    effective_time: the deal's cash flows with an `exercise_cutoff` from here on are cancelled, and its underlying's
    are entered. With a notice period it is later than `time`.
    cash_flows: what exercise pays: a fee or a call price, and the value of the underlying.
    is_candidate: 1, or 0 on the paths where exercise is surely pointless.
    regressors: what the decision may depend on, the most telling first.
    hedge_gain: the deflated gain of a hedging swap since the date before, which has a mean of 0.
    view: the curves that the decision is seen from, unless that is just the base's.
    """

    time: float
    effective_time: float
    owner: Owner
    cash_flows: Sequence[DeflatedCashFlow]
    is_candidate: Expression
    regressors: Sequence[Expression]
    hedge_gain: Expression
    view: View | None = None


class ExerciseEvent(NamedTuple):
    """Exercise at one date: `indicator` is 1 on the paths where it happens, and 0 on the others.

    payments: what exercise also pays, such as a fee, which the flow that stands in for the underlying already counts.
    """

    time: float
    effective_time: float
    indicator: Expression
    payments: Sequence[DeflatedCashFlow] = ()


class RateSpread(NamedTuple):
    """An option on the difference of two rates, (sign (long - short - strike))+, that a deal is much like.

    long, short: one rate each. strike: None for at the money.
    """

    long: Underlyings
    short: Underlyings
    strike: float | None = None
    sign: int = 1


class ResultFields(TypedDict, total=False):
    """The fields of `schemas.pricing.Result` that only some kinds of deal have."""

    par_rate: float | None
    par_spread: float
    strike: float
    forward_rate: float
    annuity: float
    implied_vol: ImpliedVol
    settlement_date: str
    clean_price: float
    accrued: float
    yield_to_maturity: float | None
    yield_to_worst: float | None
    oas: float
    effective_duration: float
    effective_duration_std_error: float
    effective_convexity: float
    effective_convexity_std_error: float
    exercise_times: list[float | str]
    exercise_probabilities: list[float]
    upper_bound: Estimate
    lower_bound: Estimate


class Product(ABC):
    """A deal with its dates resolved: immutable data that any model of its index can price, and that can be pickled.

    A deal's price is reported in one or more parts, usually its periods. A subclass must give `extent`, `size`,
    `part_count` and `cash_flows`, which is enough for prices, Greeks and scenarios. The rest has defaults.
    """

    @property
    @abstractmethod
    def extent(self) -> Extent:
        """The last times at which the deal reads the curve and pays."""

    @property
    @abstractmethod
    def size(self) -> float:
        """The largest notional, without its sign. Values are divided by it, so that float32 can hold them."""

    @property
    @abstractmethod
    def part_count(self) -> int:
        """The number of parts in which the price is found."""

    @abstractmethod
    def cash_flows(self, state: CurveState) -> list[DeflatedCashFlow]:
        """The payments to come, if the deal is never exercised early."""

    def controls(self, state: CurveState) -> Sequence[Sequence[Control]]:
        """The control variates of each part."""
        return [()] * self.part_count

    def formula_kind(self, model: Model) -> FormulaKind | None:
        """Whether `formula_values` is exact in that model or an approximation; None if there is no formula."""
        return None

    def formula_values(self, model: Model) -> Array:
        """Each part's price by formula, with notionals applied. The model may be traced, for the Greeks."""
        raise TypeError(f"{type(self).__name__} has no formula")

    @property
    def exercise(self) -> ExerciseTerms | None:
        """The right to exercise early, if the deal has one. It then needs a regression."""
        return None

    def exercise_opportunities(self, state: CurveState) -> list[ExerciseOpportunity]:
        """The dates that are left of that right, in order. Two may share a time, if their owners differ."""
        return []

    def european_exercise(self, state: CurveState) -> ExerciseEvent | None:
        """Where the underlying is entered, for an option whose one decision needs no regression."""
        return None

    @property
    def underlying(self) -> Product | None:
        """What exercise enters, for which the cash flows of the leg "underlying" stand in."""
        return None

    def regressors(self, state: CurveState, time: float) -> list[Expression]:
        """What the deal's value at any time depends on, the most telling first. All are known by that time.

        By default they are the last bond that it reads, the next forward, a bond between the two, and the variance.
        A deal with a memory adds what its coming payments take from the past.
        """
        grid = state.model.grid
        last = grid.period(self.extent.last_curve_time)
        front = min(grid.period(time) + 1, len(grid.accruals) - 1)
        last = max(last, front)
        middle = (front + last + 2) // 2
        return [state.bond(time, last + 1), state.forward(time, front), state.bond(time, middle), state.variance(time)]

    def regressors_over(self, state: CurveState, times: Array) -> list[list[Expression]]:
        """The `regressors` at each of many increasing times. A product may find them more quickly together."""
        return [self.regressors(state, time) for time in watched(times.tolist(), 16)]

    def is_alive(self, state: CurveState, time: float) -> Expression:
        """An indicator that is 0 once no amount that is still to be fixed can be paid, exercise apart."""
        return state.one

    @property
    def linear_legs(self) -> list[LinearLeg] | None:
        """The deal as legs that bonds replicate, if it is nothing more. Its value on any path is then exact."""
        return None

    @property
    def needs_volatility(self) -> bool:
        """Whether its price depends on the model's volatilities, and not on today's curves alone."""
        return self.linear_legs is None

    @property
    def currencies(self) -> tuple[int, ...]:
        """The numbers of the currencies whose curves it reads. The first is that of its `rate_spreads`."""
        return (0,)

    def curves(self, state: CurveState) -> list[CurveState]:
        """The simulated curve of each of those, on the graph of `state`."""
        return [joint_curve(state, currency) for currency in self.currencies]

    @property
    def exchange_currencies(self) -> tuple[int, ...]:
        """The numbers of the currencies whose exchange rates its coupon formulas read."""
        return ()

    @property
    def volatile_currencies(self) -> tuple[int, ...]:
        """The currencies whose rates' volatility its price depends on."""
        return self.currencies if self.needs_volatility else ()

    @property
    def has_convexity(self) -> bool:
        """Whether volatility moves its price at all. One that does not need any may still have a slight convexity."""
        return self.needs_volatility

    def formula_options(self, model: Model) -> list[FormulaOptions]:
        """The options on rates that `formula_values` holds, from which the formula's error is estimated."""
        return []

    def rate_spreads(self, model: Model) -> list[RateSpread]:
        """A few spread options whose values depend on the model's correlations as the deal's does. Most have none."""
        return []

    def with_sampled_days(self) -> Product:
        """The same deal, with a few days standing in for all that a coupon counts, where that leaves its price."""
        return self

    @property
    def components(self) -> list[Product]:
        """Products whose sum it is, each with at most one right to exercise. Exposure values them apart."""
        return [self]

    @property
    def reported_periods(self) -> Periods | None:
        """The periods that the first parts stand for, if the result lists any."""
        return None

    def listed_legs(self, model: Model, prices: Array) -> list[ListedLeg]:
        """The payments to come, for `cash_flows: true`, given each part's price."""
        return []

    def result_fields(self, model: Model, price: float, noise: float) -> ResultFields:
        """The result's further fields, given the deal's price and how far noise may have moved it."""
        return {}

    def fault(self, part: int) -> InputError | None:
        """The error to raise if that part has no value on some path; None if its payoff cannot fail."""
        return None

    @property
    def warnings(self) -> Sequence[Notice]:
        """Doubts about the deal as it was written."""
        return ()


def cached_for_last_model(method: Callable[[P, Model], T]) -> Callable[[P, Model], T]:
    """Keeps a method's result for as long as it is asked of one model. The product itself stays plain data."""
    results: WeakKeyDictionary[P, tuple[ref[Model], T]] = WeakKeyDictionary()

    @wraps(method)
    def cached(product: P, model: Model) -> T:
        last = results.get(product)
        if last is None or last[0]() is not model:
            last = results[product] = (ref(model), method(product, model))
        return last[1]

    return cached


@dataclass(frozen=True, eq=False)
class MaturedDeal(Product):
    """A deal with nothing left to pay. `reason` says why, and `loc` is the field that shows it."""

    loc: Loc
    reason: str

    size = 0.0
    part_count = 1

    @property
    @override
    def extent(self) -> Extent:
        return Extent(0.0, 0.0, self.loc)

    @override
    def cash_flows(self, state: CurveState) -> list[DeflatedCashFlow]:
        return []

    @property
    @override
    def linear_legs(self) -> list[LinearLeg]:
        return []

    @override
    def formula_kind(self, model: Model) -> FormulaKind:
        return "exact"

    @override
    def formula_values(self, model: Model) -> Array:
        return np.zeros(1)

    @property
    @override
    def warnings(self) -> Sequence[Notice]:
        """A deal that is worth nothing may have been sent by mistake."""
        return [Notice(type="deal_matured", msg=f"{self.reason}, so the deal is worth 0.", loc=list(self.loc))]
