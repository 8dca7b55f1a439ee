"""Solves each deal that asks for it, in the model of its book."""

import math
from dataclasses import replace
from typing import NamedTuple

from engine.pricing.book import Book, with_deals
from engine.pricing.book_value import fit_exercise_strategies, value_book
from engine.pricing.monte_carlo.statistics import mean_and_error
from engine.pricing.solve.search import NoRootError, RootSearch, Trial
from engine.pricing.solve.unknown import Unknown
from engine.products.from_par import strikes_from_par
from engine.products.product import MaturedDeal
from engine.watch import stage
from schemas.base import InputError, Notice
from schemas.deals import Deal
from schemas.editing import with_value
from schemas.pricing import PriceRequest, Solved
from schemas.terms import Solve

_ROUNDING = 1e-13  # of a deal's size
_HIGHEST_QUOTE = 200.0  # for a notional of 100
_LEAST_LIKELY_PRICE = 0.15  # of a bond, as a share of its notional


class SolvedBook(NamedTuple):
    """A request and its book with the solutions written into their deals, and the solutions by the deals' numbers."""

    request: PriceRequest
    book: Book
    solutions: dict[int, Solved]


def at_first_guesses(request: PriceRequest) -> PriceRequest:
    """The request with no `solve` on its deals."""
    deals = [deal if deal.solve is None else deal.model_copy(update={"solve": None}) for deal in request.deals]
    return request.model_copy(update={"deals": deals})


def solve_deals(book: Book, request: PriceRequest) -> SolvedBook:
    """Solves the request's deals, one at a time. book: that of `at_first_guesses`."""
    asked = {k: deal.solve for k, deal in enumerate(request.deals) if deal.solve is not None}
    if not asked:
        return SolvedBook(request, book, {})
    deals = at_first_guesses(request).deals
    unknowns = {k: Unknown(deals[k], solve.path, ("deals", k, "solve", "for")) for k, solve in asked.items()}
    solutions = {}
    with stage("solve", total=len(asked)) as advance:
        for k, unknown in unknowns.items():
            solutions[k] = _solution(book, request, k, deals[k], unknown, asked[k])
            deals[k] = with_value(deals[k], unknown.path, solutions[k].value)
            advance()
    solved = request.model_copy(update={"deals": deals})
    doubts = [
        doubt for k, solve in asked.items() for doubt in _unit_warnings(k, deals[k], book.products[k].size, solve)
    ]
    book = replace(with_deals(book, solved, dict(enumerate(deals))), warnings=[*book.warnings, *doubts])
    return SolvedBook(solved, book, solutions)


def _unit_warnings(number: int, deal: Deal, size: float, solve: Solve) -> list[Notice]:
    """Bonds are quoted for a notional of 1 or 100, and such a target for a large one has an absurd solution."""
    if deal.type != "bond" or not 0 < abs(solve.price) <= min(_HIGHEST_QUOTE, _LEAST_LIKELY_PRICE * size):
        return []
    meant = size * solve.price / (100 if abs(solve.price) > _HIGHEST_QUOTE / 100 else 1)
    msg = f"This is the price of the whole notional of {size:,.0f}, and not a quote. Did you mean {meant:,.0f}?"
    return [Notice(type="solve_units", msg=msg, loc=["deals", number, "solve", "price"])]


def _solution(book: Book, request: PriceRequest, number: int, deal: Deal, unknown: Unknown, solve: Solve) -> Solved:
    """Each trial is the deal's price on its own: on the same random numbers, with a strategy that is learnt again."""
    product = book.products[number]
    loc = ("deals", number, "solve")
    if isinstance(product, MaturedDeal):
        raise InputError(loc, f"{product.reason}, so the deal's price is 0 whatever its terms.", "no_solution")
    guess = unknown.given
    if isinstance(guess, str):
        guess = strikes_from_par(deal, book.snapshot, book.model, loc[:2])[unknown.path]

    def price(value: float) -> Trial | None:
        trial_deal = unknown.deal_at(value)
        if trial_deal is None:
            return None
        try:
            alone = with_deals(book, request, {number: trial_deal})
            valued = value_book(alone, fit_exercise_strategies(alone))
        except InputError as error:
            if value == guess or error.type == "too_large":
                raise
            return None  # such as a cap that has passed below its floor
        mean, std_error = mean_and_error(valued.total, valued.counts)
        return Trial(value, float(mean) - solve.price, float(std_error)) if math.isfinite(mean) else None

    rounding = _ROUNDING * max(product.size, abs(solve.price))
    try:
        root = RootSearch(price, unknown.domain(guess, product.size), rounding).root()
    except NoRootError as failure:
        raise InputError((*loc, "price"), _no_solution(failure, unknown, solve, rounding), "no_solution") from None
    return Solved(value=root.value, std_error=root.error)


def _no_solution(failure: NoRootError, unknown: Unknown, solve: Solve, rounding: float) -> str:
    trials = failure.trials

    def shown(miss: float) -> str:
        price = miss + solve.price
        return f"{price if abs(price) > rounding else 0:,.7g}"

    lowest, highest = (shown(pick(trial.miss for trial in trials)) for pick in (min, max))
    span = f"`{unknown.name}` goes from {trials[0].at:g} to {trials[-1].at:g}"
    if lowest == highest:
        return f"The price stays at {lowest} as {span}. Solve for a field that moves it."
    prices = f"As {span}, the price ranges from {lowest} to {highest}"
    if failure.jump is None:
        return f"No one value gives a price of {shown(0)}. {prices}. Ask for a price between those."
    left, right = failure.jump
    leap = f"The price jumps over {shown(0)}, from {shown(left.miss)} to {shown(right.miss)}, at {right.at:g}."
    return f"{leap} {prices}. Ask for a price outside the jump."
