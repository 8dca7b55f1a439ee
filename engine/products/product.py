"""The one description of a product, which formulas and simulation both read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from engine.arrays import Array
from engine.products.expression import Expression
from engine.products.rates import Rates


class Payment(NamedTuple):
    """An amount paid at grid date `node`, and known by then."""

    amount: Expression
    node: int


class Control(NamedTuple):
    """Payments that move with a claim's, and whose value today is known exactly."""

    payments: Sequence[Payment]
    value: float


class Claim(NamedTuple):
    """One separately reported part of a deal, for a notional of 1."""

    payments: Sequence[Payment]
    controls: Sequence[Control] = ()


@dataclass(frozen=True)
class Product:
    """A deal resolved on a model's grid, as one or more claims.

    notionals: [claim].
    exact: [claim], the closed-form values for a notional of 1, where they exist.
    claims: builds the payoffs, with or without controls; a deal priced by formula never pays for that.
    approximate: gives [claim] values by a formula that is not exact, where there is one.
    period_times: [claim + 1], where the claims are the deal's periods.
    details: the result's extra fields, given the deal's price and how far noise may have moved it.
    """

    notionals: Array
    exact: Array | None
    claims: Callable[[Rates, bool], list[Claim]]
    approximate: Callable[[], Array] | None = None
    period_times: Array | None = None
    details: Callable[[float, float], dict[str, Any]] = lambda price, noise: {}
