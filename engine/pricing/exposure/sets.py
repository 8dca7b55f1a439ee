"""A request's netting sets, each with its deals, its terms, its dates and the weights of its adjustments."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from engine.arrays import Array, Indices
from engine.pricing.book import Book
from engine.pricing.exposure.collateral import Agreement
from engine.pricing.exposure.credit import Party, Weights, adjustment_weights, resolve_credit
from engine.pricing.exposure.events import set_events
from engine.pricing.exposure.schedule import Schedule, exposure_end, make_schedule, profile_times
from engine.watch import watched
from schemas.base import Loc
from schemas.exposure import Collateral, Credit, ExposureRequest

_MOST_EXACT_FIXINGS = 256  # distinct times in a request. Each costs the paths a step


class NettingSet(NamedTuple):
    """Deals that net against each other.

    id: None for the one set of a request that names none. members: the numbers of its products in the book.
    size: their largest notional. Its values on the paths are multiples of this, so that float32 can hold them.
    pools_fixings: whether its linear legs' fixings are interpolated between a few times, as `holdings.py` describes.
    """

    id: str | None
    members: list[int]
    size: float
    agreement: Agreement
    schedule: Schedule
    weights: Weights
    pools_fixings: bool


class _Terms(NamedTuple):
    id: str | None
    collateral: Collateral | None
    counterparty: Credit | None
    counterparty_loc: Loc


def netting_sets(request: ExposureRequest, book: Book, owners: Indices) -> tuple[list[NettingSet], Array]:
    """The request's sets, and the times of the profile's rows. owners: the number of each product's deal."""
    clock = book.model.index.clock
    all_terms = _terms(request)
    members: dict[str | None, list[int]] = {terms.id: [] for terms in all_terms}
    for number, owner in enumerate(owners.tolist()):
        members[request.deals[owner].netting_set].append(number)
    products = [[book.products[number] for number in numbers] for numbers in members.values()]
    sizes = [max((product.size for product in own), default=0.0) or 1.0 for own in products]
    events = [set_events(own, book.spot_state) for own in products]
    agreements = [
        Agreement.of(terms.collateral, size) if terms.collateral and own.last_payment else Agreement()
        for terms, size, own in zip(all_terms, sizes, events, strict=True)
    ]
    last_payment = max(own.last_payment for own in events)
    rows = profile_times(request, clock, last_payment, max(map(exposure_end, events, agreements)))
    pools_fixings = len(np.unique(np.concatenate([own.rollovers for own in events]))) > _MOST_EXACT_FIXINGS

    credits = {terms.counterparty_loc: terms.counterparty for terms in all_terms} | {("own",): request.own}

    @cache
    def party(loc: Loc) -> Party | None:
        credit = credits[loc]
        return resolve_credit(credit, clock, book.model.curves, loc) if credit else None

    sets = []
    for j, terms in enumerate(watched(all_terms)):
        is_adjusted = terms.counterparty or request.own or request.funding
        integrated_until = None if request.dates else math.inf if is_adjusted else 1.0
        schedule = make_schedule(events[j], agreements[j], rows, integrated_until)
        bounds = schedule.intervals.bounds
        weights = adjustment_weights(bounds, party(terms.counterparty_loc), party(("own",)), request.funding)
        sets.append(NettingSet(terms.id, members[terms.id], sizes[j], agreements[j], schedule, weights, pools_fixings))
    return sets, rows


def largest_size(sets: Sequence[NettingSet]) -> float:
    """The unit of a sum over the sets."""
    return max((netting_set.size for netting_set in sets if netting_set.members), default=1.0)


def _terms(request: ExposureRequest) -> list[_Terms]:
    """The terms of each set, which takes from the request what it does not give itself."""
    if request.netting_sets is None:
        ids = dict.fromkeys(deal.netting_set for deal in request.deals)
        return [_Terms(name, request.collateral, request.counterparty, ("counterparty",)) for name in ids]
    return [
        _Terms(
            own.id,
            own.collateral or request.collateral,
            own.counterparty or request.counterparty,
            ("netting_sets", j, "counterparty") if own.counterparty else ("counterparty",),
        )
        for j, own in enumerate(request.netting_sets)
    ]
