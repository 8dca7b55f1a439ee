"""Jumps on top of gaussian dynamics: one Poisson process, and one standard normal x a jump for all the forwards.

At a jump, log(1 + d L[i]) moves by m[i] + s[i] x. Let M[i] and S[i] be the sums of m and s over the forwards up to i
that have not reset. The bond to T[i+1], in units of the spot measure's numeraire, then moves by exp(-M[i] - S[i] x).
So in that bond's measure jumps come exp(S^2 / 2 - M) times as often, and x has the mean -S. Neither depends on the
path, and so nor does the drift that keeps each forward a martingale.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.model.grid import Grid
from engine.model.stochastic import interval_weights
from engine.model.volatility import by_periods_to_reset
from engine.tracing import derived, value_of
from schemas.base import InputError, Loc
from schemas.model import JumpDiffusion, MultiplierKnots

_MOST_JUMPS_A_YEAR = 1000  # in any bond's measure


class Measures(NamedTuple):
    """The jumps as some measures see them: their intensities, and minus the mean of x."""

    intensities: Array
    tilts: Array


@dataclass(frozen=True)
class JumpTerms:
    """The jumps' parameters in the spot measure, tabulated on the volatility's intervals. Greeks may trace the tables.

    From its reset on a forward keeps its last jump, as it does its last loading.
    """

    intensities: Array  # [interval]
    jump_means: Array  # [interval, forward]: m, which is the document's mean times the accrual
    jump_deviations: Array  # [interval, forward]: s

    @property
    def sizes(self) -> Array:
        """The root mean square of each jump, [interval, forward]."""
        return np.hypot(self.jump_means, self.jump_deviations)

    def in_bond_measures(self, grid: Grid) -> Measures:
        """The jumps in the measure of each forward's end, [interval, forward]."""
        is_alive = grid.is_before_reset
        means, deviations = running_sums(self.jump_means * is_alive), running_sums(self.jump_deviations * is_alive)
        return Measures(self.intensities[:, None] * np.exp(np.square(deviations) / 2 - means), deviations)


def resolve_jumps(form: JumpDiffusion, grid: Grid, loc: Loc) -> JumpTerms | None:
    """Tabulates a document's jumps. If they never come, or move nothing, there are none."""
    for name in ("intensity", "means", "deviations"):
        if getattr(form, name) is None:
            raise InputError((*loc, name), f"A model needs its {name}. Give it, or have /calibrate fit it.", "missing")
    scales = time_scales(form.size_scales, grid)[:, None] * grid.accruals

    def tabulated(sizes: list[float] | float | None, name: str) -> Array:
        if isinstance(sizes, list):
            return scales * by_periods_to_reset(np.array(sizes), grid, (*loc, name))
        return scales * (sizes or 0.0)

    means, deviations = tabulated(form.means, "means"), tabulated(form.deviations, "deviations")
    jumps = JumpTerms((form.intensity or 0.0) * time_scales(form.intensity_scales, grid), means, deviations)
    if not jumps.intensities.any() or not (means.any() or deviations.any()):
        return None
    with np.errstate(all="ignore"):
        most = jumps.in_bond_measures(grid).intensities.max()
    if not most <= _MOST_JUMPS_A_YEAR:
        msg = (
            f"These jumps would come {most:.3g} times a year in a long bond's measure, and at most "
            f"{_MOST_JUMPS_A_YEAR} can be simulated. Use a lower intensity, or smaller means and deviations: 0.01 is "
            "100 bp."
        )
        raise InputError(loc, msg)
    return jumps


def running_sums(table: Array) -> Array:
    """The sums along each row up to and including each entry. The table may be traced."""
    return derived(value_of(table).cumsum(axis=-1), (table, lambda bar: bar[..., ::-1].cumsum(axis=-1)[..., ::-1]))


def time_scales(knots: MultiplierKnots | None, grid: Grid) -> Array:
    """A multiplier's value in each interval, [interval]. With no knots it is 1."""
    return np.ones(len(grid.interval_periods)) if knots is None else interval_weights(knots.times, grid) @ knots.values
