"""The martingale test: whether the paths give back today's curve, and if they do not, whether noise is the reason.

A deflated bond decades ahead is roughly lognormal, with a wide spread s. Much of its mean then lies in paths so rare
that a small set has none of them. Such a set is low, and its standard error is too small as well, so the error alone
would blame the simulation. So a miss counts as a bias only if it is also more than what an unlucky set may lack: the
mean's share above the quantile that so many paths can all fall short of. The spread comes from the mean of the bond
capped at today's price, which is 2 N(-s / 2) of that price, and has no tail.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from engine.arrays import Array
from engine.model.model import Model
from engine.payoffs.expression import Expression
from engine.pricing.monte_carlo.statistics import mean_and_error
from engine.pricing.paths.matching import PathCurve
from engine.pricing.paths.scenarios import ScenarioDate
from engine.simulation.backends.base import power_of_two_within
from engine.simulation.plan import Plan
from schemas.base import Notice
from schemas.paths import MartingaleRow, MartingaleTest, PathsRequest
from schemas.pricing import MAX_PATHS

_FALSE_ALARM = 4e-4  # the chance that noise alone makes one row look biased: four standard errors, with 32 replicates
_STEPS_BIAS = 1e-4  # a share of a bond's price, which is allowed where the error is tiny
_ROUNDING = 1e-7  # a share of a bond's price, below which an error says nothing
_LEAST_CAPPED_SHARE = 1e-12


class CheckedBond(NamedTuple):
    """A zero bond that is read at `time`, with today's price of it in the base. The deflator has no tenor.

    currency: the number of the one that it pays. code: that currency's, unless it is the base.
    """

    time: float
    tenor: str | None
    maturity: float
    market: float
    currency: int
    code: str | None


class Evidence(NamedTuple):
    """What a set of paths says of the checked bonds. All are [bond].

    allowed: the miss that noise can account for. spreads: the standard deviations of the bonds' logarithms.
    """

    simulated: Array
    errors: Array
    allowed: Array
    spreads: Array


def checked_bonds(dates: Sequence[ScenarioDate], model: Model, currency: int) -> list[CheckedBond]:
    """For each date, a unit of that currency, and each of its bonds that the paths give."""
    rows = [(date.time, *bond) for date in dates for bond in ((None, date.time), *date.maturities.items())]
    prices = model.values_in_base(currency, np.array([maturity for _, _, maturity in rows]))
    code = model.currencies[currency].index.currency if currency else None
    return [CheckedBond(*row, price, currency, code) for row, price in zip(rows, prices.tolist(), strict=True)]


def bond_checks(bonds: Sequence[CheckedBond], curves: Sequence[PathCurve]) -> list[Expression]:
    """The outputs from whose means `weigh` works: each deflated bond, and then each capped at today's price."""
    values = [curves[bond.currency].deflated_bond(bond.time, bond.maturity) for bond in bonds]
    return values + [value.at_most(bond.market) for value, bond in zip(values, bonds, strict=True)]


def weigh(bonds: Sequence[CheckedBond], means: Array, counts: Array) -> Evidence:
    """The evidence in the means [replicate, output] of `bond_checks`."""
    market = _market(bonds)
    (simulated, capped), (errors, _) = (both.reshape(2, -1) for both in mean_and_error(means, counts))
    spreads = -2 * ndtri(np.clip(capped / market, _LEAST_CAPPED_SHARE, 1.0) / 2)
    unseen = _unseen_share(spreads, counts.sum(), _FALSE_ALARM)
    by_errors = stdtrit(len(counts) - 1, 1 - _FALSE_ALARM / 2) * errors
    return Evidence(simulated, errors, by_errors + market * (_STEPS_BIAS + unseen * (simulated < market)), spreads)


def martingale_test(
    bonds: Sequence[CheckedBond], returned: Evidence, unmatched: Evidence | None, tolerance: float
) -> MartingaleTest:
    """The test of the paths as they are returned. unmatched: the same paths before any rescaling."""
    market = _market(bonds)
    misses = np.abs(returned.simulated - market)
    drawn = unmatched or returned
    befores = unmatched.simulated.tolist() if unmatched else [None] * len(bonds)
    rows = zip(bonds, returned.simulated.tolist(), returned.errors.tolist(), befores, strict=True)
    return MartingaleTest(
        passed=bool((misses <= np.minimum(returned.allowed, tolerance * market)).all()),
        worst_errors=float((misses / np.maximum(returned.errors, _ROUNDING * market)).max()),
        worst_miss=float((misses / market).max()),
        biased=bool((np.abs(drawn.simulated - market) > drawn.allowed).any()),
        rows=[
            MartingaleRow(
                time=bond.time,
                tenor=bond.tenor,
                currency=bond.code,
                market=bond.market,
                simulated=mean,
                std_error=error,
                unmatched=before,
            )
            for bond, mean, error, before in rows
        ],
    )


def martingale_warnings(
    bonds: Sequence[CheckedBond], drawn: Evidence, request: PathsRequest, plan: Plan
) -> list[Notice]:
    """Why the paths, before any rescaling, miss the curve, and what would cure it."""
    market = _market(bonds)
    shares = drawn.simulated / market - 1

    def described(k: int) -> str:
        bond = bonds[k]
        name = f"{bond.tenor} bond" if bond.tenor else "exchange rate" if bond.code else "deflator"
        name = f"{bond.code} {name}" if bond.code else name
        side = "high" if shares[k] > 0 else "low"
        how = "was" if request.match_curve else "is"
        return f"The {name} at {bond.time:.3g} years {how} {100 * abs(shares[k]):.3g}% {side} on the paths as drawn"

    excesses = np.abs(drawn.simulated - market) / drawn.allowed
    if excesses.max() > 1:
        msg = f"{described(int(excesses.argmax()))}, which is more than noise explains. {_cure_for_bias(request, plan)}"
        return [Notice(type="martingale_check", msg=msg, loc=["simulation"])]
    worst = int(np.abs(shares).argmax())
    if abs(shares[worst]) <= request.martingale_tolerance:
        return []
    paths = request.simulation.paths
    needed = _paths_needed(drawn, market, paths, request.martingale_tolerance)
    more = f"use {needed:,} paths or more" if needed <= MAX_PATHS else "use nearer dates"
    if request.simulation.measure != "spot":
        more += ", or the spot measure"
    why = f"{described(worst)}. That is noise: {paths:,} paths are too few for so wide a spread of deflators."
    if request.match_curve:
        msg = f"{why} Rescaling mends the prices of bonds, but not those of options. For those, {more}."
        return [Notice(type="large_rescaling", msg=msg, loc=["match_curve"])]
    msg = f"{why} Set `match_curve` to rescale them to the curve, or {more}."
    return [Notice(type="martingale_check", msg=msg, loc=["simulation", "paths"])]


def _unseen_share(spreads: Array, paths: float, chance: float) -> Array:
    """The share of each lognormal mean that lies above the level which, with that chance, no path reaches."""
    reach = ndtri(chance ** (1 / paths))
    return np.asarray(ndtr(spreads - reach) - np.exp(spreads * (reach - spreads / 2)) * ndtr(-reach))


def _paths_needed(drawn: Evidence, market: Array, paths: int, tolerance: float) -> int:
    """A power of two of paths with which the noise, and what a usual set lacks, would be within the tolerance."""
    noise = (np.maximum(np.abs(drawn.simulated - market), 2 * drawn.errors) / market).max()
    needed = 2 * power_of_two_within(math.ceil(paths * min(noise / tolerance, MAX_PATHS) ** 2))
    while needed <= MAX_PATHS and _unseen_share(drawn.spreads, needed, 0.5).max() > tolerance / 2:
        needed *= 2
    return needed


def _cure_for_bias(request: PathsRequest, plan: Plan) -> str:
    settings = request.simulation
    has_exact_steps = plan.has_exact_steps
    cures = {
        "the spot measure": settings.measure != "spot",
        "the scheme predictor_corrector": settings.scheme == "euler" and not has_exact_steps,
        f"more steps_per_period than {plan.steps_per_period}": not has_exact_steps,
        "float64": settings.precision != "float64",
        "more paths": True,
    }
    return f"Use {', or '.join(cure for cure, helps in cures.items() if helps)}."


def _market(bonds: Sequence[CheckedBond]) -> Array:
    return np.array([bond.market for bond in bonds])
