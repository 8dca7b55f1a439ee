"""What is found by pricing a bond again: its option-adjusted spread, and its effective duration and convexity."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from engine.arrays import Array
from engine.model.model import Model
from engine.pricing.book import Book
from engine.pricing.book_value import BookValue, fit_exercise_strategies, same_paths, value_book
from engine.pricing.monte_carlo.statistics import mean_and_error
from engine.products.bonds.bond import Bond, MarketPrice
from engine.products.currencies.foreign import ForeignDeal
from engine.products.product import ResultFields
from engine.watch import checkpoint, stage
from schemas.base import InputError, Loc

_LOWEST_SPREAD = -0.5
_HIGHEST_SPREAD = 1.0
_SECANT_STEPS = 8
_FORMULA_TOLERANCE = 1e-12  # of the logarithm of the price
_SHARE_OF_ERROR = 0.2  # of a simulated price's standard error: how near the search must come
_SIMULATED_SPREAD_TOLERANCE = 1e-6  # a strategy that is learnt again makes the price jump, so the search may end on one
# The moves of the zero rates. A simulated price needs one that stands out from the noise of learning to exercise again.
_FORMULA_SHIFT = 1e-4
_SIMULATED_SHIFT = 25e-4
_FAR = 1024.0  # years


def bond_fields(book: Book, number: int, value: BookValue) -> ResultFields:
    """The OAS, duration and convexity of the book's deal of that number, as far as it is a bond that asks for them."""
    bond = book.products[number]
    currency = 0
    if isinstance(bond, ForeignDeal):
        currency = bond.currency
        bond = bond.product
    fields = ResultFields()
    if not isinstance(bond, Bond) or not (bond.market_price or bond.analytics_loc):
        return fields
    is_simulated = number in book.simulated_positions
    context = same_paths(book, value) if is_simulated else book.context
    model = book.model.currencies[currency]
    alone = replace(book, context=context._replace(model=model), products=[bond], methods=[book.methods[number]])
    pricer = _Pricer(alone, value.counts if is_simulated else np.ones(1))
    with stage("simulation"):
        if bond.market_price is not None:
            if currency:  # in its own currency, and on the draws that its trials will have
                known_prices = pricer.dirty_prices(bond, model)
            else:
                known_prices = bond.dirty_prices(model, value.estimates[number].sum(axis=1))
            fields["oas"] = spread = _option_adjusted_spread(pricer, bond, bond.market_price, known_prices)
            bond = bond.at_credit_spread(spread)
        if bond.analytics_loc is not None:
            fields |= _duration_and_convexity(pricer, bond, bond.analytics_loc)
    return fields


@dataclass(frozen=True)
class _Pricer:
    """Prices one bond over and over on the same paths. counts: [replicate], the paths of each."""

    book: Book
    counts: Array

    @property
    def is_simulated(self) -> bool:
        return bool(self.book.simulated_positions)

    def dirty_prices(self, bond: Bond, model: Model) -> Array:
        """The bond's dirty price [replicate] at settlement, with an exercise strategy that is learnt for it."""
        checkpoint()
        trial = replace(self.book, products=[bond], context=self.book.context._replace(model=model))
        return bond.dirty_prices(model, value_book(trial, fit_exercise_strategies(trial)).total)


def _option_adjusted_spread(pricer: _Pricer, bond: Bond, market_price: MarketPrice, known_prices: Array) -> float:
    """The credit spread at which the bond has its market price. known_prices: [replicate], at its own spread."""
    model = pricer.book.model
    target = market_price.clean + bond.settlement.accrued(model)
    rounding = 2 * float(np.finfo(pricer.book.context.settings.precision).eps) if pricer.is_simulated else 0.0
    misses: dict[float, float] = {}
    near_enough: list[float] = []

    def miss(spread: float) -> float:
        """The logarithm of the price over the target, or 0 once that is within this trial's own noise."""
        if spread not in misses:
            is_known = spread == bond.credit_spread
            prices = known_prices if is_known else pricer.dirty_prices(bond.at_credit_spread(spread), model)
            price, error = mean_and_error(prices / target, pricer.counts)
            misses[spread] = math.log(max(float(price), 1e-300))
            if abs(misses[spread]) <= max(_SHARE_OF_ERROR * float(error), rounding, _FORMULA_TOLERANCE):
                near_enough.append(spread)
        return 0.0 if spread in near_enough else misses[spread]

    first_slope = -bond.extent.horizon / 2  # a guess at minus the duration
    bounds = _bounds_of_root(miss, bond.credit_spread, first_slope) if target * market_price.clean > 0 else None
    if bounds is None:
        raise InputError(
            market_price.loc,
            f"No credit spread from {_LOWEST_SPREAD:.0%} to {_HIGHEST_SPREAD:.0%} gives this price. It is clean and "
            "per unit of notional: check it, and the prices of any call or put that is due now.",
        )
    spread = float(brentq(miss, *bounds, xtol=_SIMULATED_SPREAD_TOLERANCE if pricer.is_simulated else 1e-14))
    return _refined(spread, misses) if spread in near_enough else spread


def _bounds_of_root(miss: Callable[[float], float], spread: float, slope: float) -> tuple[float, float] | None:
    """Two spreads between which the miss reaches 0; None if it does not within the range.

    It falls with the spread, nearly in a line, so secant steps are tried. Near a call it can be flat and then bend.
    """
    if not miss(spread):
        return spread, spread
    limit = _HIGHEST_SPREAD if miss(spread) > 0 else _LOWEST_SPREAD
    for step in range(_SECANT_STEPS + 1):
        further = min(max(spread - miss(spread) / slope, _LOWEST_SPREAD), _HIGHEST_SPREAD)
        further = limit if step == _SECANT_STEPS or further == spread else further
        if miss(further) * miss(spread) <= 0:
            return spread, further
        if further == limit:
            break
        # Where the price is flat, each step is at most a few times as long as the last would have been.
        slope = min((miss(further) - miss(spread)) / (further - spread), slope / 8)
        spread = further
    return None


def _refined(spread: float, misses: dict[float, float]) -> float:
    """A trial's spread, moved by a secant step through the nearest other trial, if that step is a small one."""
    others = [other for other in misses if misses[other] != misses[spread]]
    if not others:
        return spread
    other = min(others, key=lambda other: abs(other - spread))
    share = misses[spread] / (misses[spread] - misses[other])
    return spread + share * (other - spread) if abs(share) < 1 else spread


def _duration_and_convexity(pricer: _Pricer, bond: Bond, loc: Loc) -> ResultFields:
    """-P'/P and P''/P of the dirty price, by central differences in all the curves' continuous zero rates."""
    model = pricer.book.model
    shift = _SIMULATED_SHIFT if pricer.is_simulated else _FORMULA_SHIFT

    def prices_at(move: float) -> Array:
        times = np.array([0.0, _FAR])
        moved = model.on_curves(replace(model.curves, move=(times, -move * times)), loc)
        return pricer.dirty_prices(bond, moved)

    down, middle, up = map(prices_at, (-shift, 0.0, shift))
    price = mean_and_error(middle, pricer.counts).mean
    duration = mean_and_error((down - up) / (2 * shift * price), pricer.counts)
    convexity = mean_and_error((down + up - 2 * middle) / (shift**2 * price), pricer.counts)
    return ResultFields(
        effective_duration=float(duration.mean),
        effective_duration_std_error=float(duration.error),
        effective_convexity=float(convexity.mean),
        effective_convexity_std_error=float(convexity.error),
    )
