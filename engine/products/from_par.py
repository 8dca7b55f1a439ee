"""The numbers that a deal's strikes such as "atm+25bp" and "par" stand for today."""

import math
from collections.abc import Iterator

from engine.market.snapshot import Snapshot
from engine.model.model import Model
from engine.products.catalogue import resolve_deal
from schemas.base import Loc, Schema
from schemas.deals import Deal
from schemas.editing import with_value
from schemas.terms import is_from_par

_RATE_FIELDS = ("strike", "cap_strike", "floor_strike", "fixed_rate", "rate")


def strikes_from_par(deal: Deal, snapshot: Snapshot, model: Model, loc: Loc) -> dict[Loc, float]:
    """The number for each such strike, by its path within the deal at `loc`. One with no period left gets 0.

    A result reports the strike of a deal that has just one, so each is found with the others set to 0.
    """
    paths = list(_paths_from_par(deal))
    strikes = {}
    for path in paths:
        alone = deal
        for other in paths:
            alone = alone if other == path else with_value(alone, other, 0.0)
        strikes[path] = resolve_deal(alone, snapshot, loc).result_fields(model, 0.0, math.inf).get("strike", 0.0)
    return strikes


def _paths_from_par(terms: Schema) -> Iterator[Loc]:
    yield from ((name,) for name in _RATE_FIELDS if is_from_par(getattr(terms, name, None)))
    for k, leg in enumerate(getattr(terms, "legs", ())):
        yield from (("legs", k, *path) for path in _paths_from_par(leg))
