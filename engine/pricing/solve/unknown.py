"""The field of a deal that is solved for."""

from functools import reduce
from typing import Any

from pydantic import BaseModel, ValidationError

from engine.pricing.solve.search import Domain
from schemas.base import InputError, Loc, nearest_name
from schemas.deals import Deal
from schemas.editing import with_value
from schemas.terms import is_from_par

_LARGEST = 1e18
_RATE_STEP = 1e-3
_HALVINGS = 120
_EDGE_DIGITS = 9


class Unknown:
    """The field that a dotted path such as "legs.0.rate" names in a deal. `loc` is where that path was written."""

    def __init__(self, deal: Deal, dotted: str, loc: Loc) -> None:
        self._deal = deal
        self._loc = loc
        self.name = dotted
        self.path: Loc = tuple(int(key) if key.isascii() and key.isdigit() else key for key in dotted.split("."))
        self.given: Any = reduce(self._member, self.path, deal)
        self._check_is_a_number()

    def deal_at(self, value: float | str) -> Deal | None:
        """The deal with that value in the field; None if its schema refuses it."""
        try:
            deal: Deal = with_value(self._deal, self.path, value)
        except ValidationError:
            return None
        return deal

    def domain(self, guess: float, deal_size: float) -> Domain:
        """The values that the schema takes. A field that can be as large as a notional is taken to be an amount."""
        low, high = (self._edge(guess, end) for end in (-_LARGEST, _LARGEST))
        is_amount = high == _LARGEST and "gearing" not in self.path
        unit = deal_size if is_amount and deal_size else 1.0
        return Domain(low, high, guess, max(_RATE_STEP * unit, abs(guess) / 100))

    def _edge(self, inside: float, outside: float) -> float:
        if self.deal_at(outside):
            return outside
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self.deal_at(middle) else (inside, middle)
            if abs(outside - inside) < 10.0**-_EDGE_DIGITS / 4:
                break
        rounded = round(inside, _EDGE_DIGITS)
        return rounded if self.deal_at(rounded) else inside

    def _member(self, holder: Any, key: str | int) -> Any:
        if isinstance(holder, list):
            if isinstance(key, int) and key < len(holder):
                return holder[key]
            cure = f"That list has {len(holder)} entries, numbered from 0."
        elif isinstance(holder, BaseModel):
            if key in type(holder).model_fields:
                return getattr(holder, str(key))
            nearest = nearest_name(str(key), type(holder).model_fields)
            numbers = ", ".join(name for name, value in holder if type(value) is float or is_from_par(value))
            cure = f"Did you mean '{nearest}'?" if nearest else f"The numbers there are: {numbers or 'none'}."
        else:
            cure = "What comes before it has no parts. Give that a first guess, or shorten the path."
        raise InputError(self._loc, f"This {self._deal.type} has no {key!a} at {self.name!a}. {cure}")

    def _check_is_a_number(self) -> None:
        given = self.given
        if given is None:
            problem = "is not given. Give it a first guess"
        elif isinstance(given, list | BaseModel):
            part = "0" if isinstance(given, list) else next(iter(type(given).model_fields))
            problem = f"has several parts. Give it one number, or name a part, as in '{self.name}.{part}'"
        elif isinstance(given, bool) or not (isinstance(given, int | float) or is_from_par(given)):
            problem = f"is {str(given)[:80]!a}, which is no number. Solve for a rate, a strike, a spread or an amount"
        elif isinstance(given, int) or (self.deal_at("1Y") and not self.deal_at("text")):
            problem = "is a time or a count, in which the price jumps. Solve for a rate, a strike or an amount"
        else:
            return
        raise InputError(self._loc, f"The deal's `{self.name}` {problem}.")
