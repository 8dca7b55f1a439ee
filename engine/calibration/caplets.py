"""Caplet quotes against the model: each forward's variance from its quotes, and each quote from that variance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from scipy.optimize import minimize_scalar

from engine.formulas.black import bachelier, black
from engine.formulas.implied import implied_lognormal_vol, implied_normal_vol
from engine.market.quotes import Caplet
from engine.model.dynamics import ShiftedForwards
from engine.model.grid import Grid
from schemas.base import InputError


@dataclass(frozen=True)
class GridCaplet:
    """A quote on forward number `node`. A model vol is the root mean square vol of log(L + shift) to the reset.

    Vols are converted through the price of the option that is out of the money, which loses no digits.
    """

    quote: Caplet
    node: int
    forward: float
    strike: float
    shift: float

    @property
    def _is_in_model_units(self) -> bool:
        return self.quote.vol_type != "normal" and self.quote.shift == self.shift

    @property
    def _side(self) -> int:
        return 1 if self.strike >= self.forward else -1

    def model_vol(self) -> float:
        """The one that gives the quote's price."""
        quote = self.quote
        if self._is_in_model_units or quote.vol == 0:
            return quote.vol
        formula = bachelier if quote.vol_type == "normal" else black
        price = formula(self.forward + quote.shift, self.strike + quote.shift, quote.vol**2 * quote.start, self._side)
        terms = self.forward + self.shift, self.strike + self.shift, quote.start, self._side
        vol = implied_lognormal_vol(float(price), *terms)
        if not vol:
            raise InputError(
                quote.loc,
                f"No volatility of these dynamics gives the price of a vol of {quote.vol:g} at a strike of "
                f"{self.strike:g}, with the forward at {self.forward:.6g}. "
                "Use a larger shift or gaussian dynamics, or drop the quote.",
            )
        return vol

    def quoted_vol(self, model_vol: float) -> float:
        """The model's value in the quote's units."""
        quote = self.quote
        if self._is_in_model_units:
            return model_vol
        price = black(self.forward + self.shift, self.strike + self.shift, model_vol**2 * quote.start, self._side)
        implied = implied_normal_vol if quote.vol_type == "normal" else implied_lognormal_vol
        vol = implied(float(price), self.forward + quote.shift, self.strike + quote.shift, quote.start, self._side)
        if vol is None:
            raise InputError(
                quote.loc,
                f"No {quote.vol_type} vol reaches the price that the other quotes on this forward give at a strike of "
                f"{self.strike:g}. Quote it as a normal vol, or drop it.",
            )
        return vol


def place_on_grid(quote: Caplet, grid: Grid, today: ShiftedForwards) -> GridCaplet:
    if quote.start + grid.tenor > grid.times[-1] + 1e-6:
        msg = f"The caplet at {quote.start:g} years ends past the horizon, {grid.times[-1]:g}. Raise the horizon."
        raise InputError(quote.start_loc, msg, "past_horizon")
    node = grid.node(quote.start)
    if not node:
        msg = f"{quote.start:g} years is not a grid date after today. Use a multiple of {grid.tenor:g} years."
        raise InputError(quote.start_loc, msg, "off_grid")
    forward = float(today.forwards[node])
    strike = forward if quote.strike is None else quote.strike
    if quote.vol_type != "normal" and min(forward, strike) + quote.shift <= 0:
        raise InputError(
            quote.loc,
            f"A {quote.vol_type} vol says nothing with the forward at {forward:.6g} and the strike at {strike:.6g}. "
            f"Quote a normal vol, or a shifted_lognormal one with a shift above {0 - min(forward, strike):.6g}.",
        )
    return GridCaplet(quote, node, forward, strike, float(today.shifts[node]))


def best_model_vol(caplets: Sequence[GridCaplet]) -> float:
    """For one forward: the vol with the least weighted squared error, which lies between its quotes' own."""
    own = [caplet.model_vol() for caplet in caplets]
    if math.isclose(min(own), max(own), rel_tol=1e-12):
        return own[0]

    def squared_error(vol: float) -> float:
        return sum(caplet.quote.weight * (caplet.quoted_vol(vol) - caplet.quote.vol) ** 2 for caplet in caplets)

    return float(
        minimize_scalar(squared_error, bounds=(min(own), max(own)), method="bounded", options={"xatol": 1e-10}).x
    )
