"""Turns a deal's estimates into its result."""

from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.model.model import Model
from engine.pricing.answer import PeriodPrices
from engine.pricing.bonds import bond_fields
from engine.pricing.book import Book
from engine.pricing.book_value import BookValue
from engine.pricing.context import SimulationContext
from engine.pricing.exercise.strategy import ExerciseStrategy
from engine.pricing.monte_carlo.statistics import mean_and_error
from engine.pricing.upper_bound import duality_gap
from engine.products.product import Owner, Product, ResultFields
from schemas.pricing import CashFlow, Estimate, PriceRequest, Result


class DealResult(NamedTuple):
    """A deal's result but for its tables, and the prices of its periods if it reports any."""

    outline: Result
    periods: PeriodPrices | None


def deal_result(
    book: Book, number: int, strategy: ExerciseStrategy | None, value: BookValue, request: PriceRequest
) -> DealResult:
    """The result of the book's deal of that number."""
    product = book.products[number]
    estimates = value.estimates[number]
    parts = mean_and_error(estimates, value.counts)
    part_prices, errors = parts
    price = float(part_prices.sum())
    error = noise = 0.0
    if number in book.simulated_positions:
        error = float(errors[0] if len(errors) == 1 else mean_and_error(estimates.sum(axis=1), value.counts).error)
        noise = 3 * error + 8 * float(np.finfo(request.simulation.precision).eps) * product.size
    if swap := book.swap_prices.get(number):
        fields = ResultFields(par_rate=swap.par_rate)
    else:
        fields = product.result_fields(book.model, price, noise) | bond_fields(book, number, value)
    if strategy is not None and value.simulation is not None:
        probabilities = value.simulation.exercise_probabilities[book.simulated_positions[number]]
        fields |= _exercise_fields(
            product, strategy, book.context, Estimate(price=price, std_error=error), probabilities
        )
    outline = Result(
        id=request.deals[number].id,
        price=price,
        std_error=error,
        currency=book.model.index.currency,
        method=book.methods[number],
        cash_flows=_listed_cash_flows(product, book.model, part_prices) if request.cash_flows else None,
        **fields,
    )
    periods = product.reported_periods
    return DealResult(outline, None if periods is None else PeriodPrices(periods, parts, book.model.index.clock))


def _exercise_fields(
    product: Product, strategy: ExerciseStrategy, context: SimulationContext, price: Estimate, probabilities: Array
) -> ResultFields:
    """probabilities: of exercise at each opportunity that is left. Dates that are past get 0."""
    terms = product.exercise
    assert terms is not None
    fields: ResultFields = {
        "exercise_times": [context.model.index.clock.label(time) for time in terms.times.tolist()],
        "exercise_probabilities": np.pad(probabilities, (len(terms.times) - len(probabilities), 0)).tolist(),
    }
    if terms.bound_owner is None:
        return fields
    gap = duality_gap(product, strategy, context)
    bound = Estimate(price=price.price + terms.bound_owner * gap.mean, std_error=np.hypot(price.std_error, gap.error))
    if terms.bound_owner is Owner.US:
        return fields | {"upper_bound": bound}
    return fields | {"upper_bound": price, "lower_bound": bound}


def _listed_cash_flows(product: Product, model: Model, prices: Array) -> list[CashFlow]:
    """The payments to come, in order of payment. prices: [part]."""
    label = model.index.clock.label
    flows = []
    for leg in product.listed_legs(model, prices):
        periods = leg.periods
        paying = model.currencies[leg.currency]
        discounts = paying.curves.discounts(periods.payments)
        table = [periods.starts, periods.ends, periods.accruals, periods.payments, leg.notionals, leg.rates, discounts]
        for start, end, accrual, payment, notional, rate, discount in np.column_stack(table).tolist():
            flows.append(
                CashFlow(
                    leg=leg.name,
                    leg_number=leg.number,
                    currency=paying.index.currency if model.others else None,
                    start=label(start),
                    end=label(end),
                    payment=label(payment),
                    accrual=accrual,
                    notional=notional,
                    rate=rate,
                    amount=notional * accrual * rate,
                    discount_factor=discount,
                )
            )
    return sorted(flows, key=lambda flow: flow.payment)
