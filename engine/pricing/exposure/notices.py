"""The warnings about an exposure request's deals, netting sets, dates and settings."""

from collections.abc import Sequence

import numpy as np

from engine.market.times import DAYS_A_YEAR, SAME_TIME, Clock
from engine.pricing.exposure.sets import NettingSet
from schemas.base import Loc, Notice
from schemas.exposure import ExposureRequest, ExposureResponse
from schemas.pricing import Simulation

_FEWEST_TAIL_PATHS = 10
_FEWEST_DATES = 16  # in a set's life. A swap's sum is then within about 7% of its integral
_LEAVE_OUT_DATES = "Leave out `dates` for the integral over every day, and choose the profile's rows with `every`."

# The deals' fields that only a price has a use for, and why.
_FOR_PRICES = {
    "upper_bound": "An exposure has no dual bound",
    "approximation": "An exposure is always simulated",
    "market_price": "An exposure is not fitted to a bond's price. To be so, give the OAS of /price as `credit_spread`",
}


def deal_warnings(request: ExposureRequest, jumping: Sequence[int]) -> list[Notice]:
    """Warnings for the deals whose exposure may be further from what is expected than its standard error says.

    jumping: the numbers of those under a margin period whose payoffs jump.
    """
    msg = (
        "This payoff has a jump, whose move over a margin period a regression follows poorly. In the months before "
        "a fixing, its EPE can be out by a sixth and its PFE by a third, far beyond the standard errors."
    )
    warnings = [Notice(type="jump_under_collateral", msg=msg, loc=["deals", k]) for k in sorted(set(jumping))]
    msg = (
        "The credit spread s discounts this deal's payments from today on every date, so its value at time t is "
        "exp(-s t) times what it would trade at if its issuer has survived. Remove the spread for a cautious PFE, "
        "and for the CVA against that issuer, which would otherwise count its default twice."
    )
    for k, deal in enumerate(request.deals):
        if getattr(deal, "credit_spread", 0):
            warnings.append(Notice(type="credit_spread_from_today", msg=msg, loc=["deals", k, "credit_spread"]))
    return warnings


def unused_field_warnings(request: ExposureRequest) -> list[Notice]:
    """Warnings for the fields that were given, and that an exposure has no use for."""
    unused: list[tuple[Loc, str]] = [
        (("deals", k, name), reason)
        for k, deal in enumerate(request.deals)
        for name, reason in _FOR_PRICES.items()
        if name in deal.model_fields_set and getattr(deal, name)
    ]
    for name in ("dual_paths", "dual_inner_paths"):
        if getattr(request.simulation, name) != Simulation.model_fields[name].default:
            unused.append((("simulation", name), _FOR_PRICES["upper_bound"]))
    for name in ("collateral", "counterparty"):
        if request.netting_sets and getattr(request, name) and all(getattr(own, name) for own in request.netting_sets):
            unused.append(((name,), "Every netting set has its own"))
    warnings = [
        Notice(type="field_not_used", msg=f"`{loc[-1]}` had no effect. {reason}.", loc=list(loc))
        for loc, reason in unused
    ]
    if request.simulation.control_variates and "control_variates" in request.simulation.model_fields_set:
        msg = "An exposure has no control variates, so none were used."
        warnings.append(Notice(type="controls_not_used", msg=msg, loc=["simulation", "control_variates"]))
    return warnings


def set_warnings(request: ExposureRequest, sets: Sequence[NettingSet]) -> list[Notice]:
    """Warnings for the listed sets that have no deals, or that the sum of the CVAs leaves out."""
    warnings = []
    has_cva = any(each.weights.cva is not None for each in sets)
    for j, each in enumerate(sets if request.netting_sets else ()):
        if not each.members:
            msg = "No deal names this set, so it has no exposure."
            warnings.append(Notice(type="netting_set_empty", msg=msg, loc=["netting_sets", j]))
        elif has_cva and each.weights.cva is None:
            msg = "This set has no `counterparty`, so it has no CVA, and the total leaves it out."
            warnings.append(Notice(type="counterparty_missing", msg=msg, loc=["netting_sets", j, "counterparty"]))
    return warnings


def dates_warnings(
    request: ExposureRequest, sets: Sequence[NettingSet], last_date: float, clock: Clock
) -> list[Notice]:
    """Warnings for `dates` over which a sum is a poor stand-in for an adjustment's integral."""
    adjusted = [each for each in sets if any(weights is not None for weights in each.weights)]
    if not (request.dates and adjusted):
        return []
    warnings = []
    last_payment = max(each.schedule.end - each.agreement.margin_period for each in adjusted)
    end = max(each.schedule.end for each in adjusted)
    last_gap = float(np.diff(adjusted[0].schedule.intervals.bounds)[-1:].sum())
    # A further date one gap on would find no exposure either, and so add nothing.
    if last_date + min(last_gap, end / _FEWEST_DATES) < end - SAME_TIME:
        subject = "a margin period after the last payment" if end > last_payment else "the last payment"
        msg = (
            f"The dates end at {clock.shown(last_date)}, but the exposure lasts until {clock.shown(end)}, {subject}. "
            f"The adjustments leave out the time between. {_LEAVE_OUT_DATES}"
        )
        warnings.append(Notice(type="dates_end_too_soon", msg=msg, loc=["dates"]))
    for each in adjusted:
        bounds = each.schedule.intervals.bounds
        gap = float(np.diff(np.append(bounds, min(each.schedule.end, last_date))).max())
        margin_period = each.agreement.margin_period if each.agreement.has_calls else 0.0
        if 0 < margin_period < gap - SAME_TIME:
            reason = "they hit or miss by chance the spike of exposure that lasts for a margin period after a payment"
        elif gap > max(each.schedule.end / _FEWEST_DATES, 1 / DAYS_A_YEAR) + SAME_TIME:
            reason = "the exposure on one stands poorly for all the time since the one before"
        else:
            continue
        whose = "" if each.id is None else f" for the set '{each.id}'"
        msg = (
            f"The adjustments are sums over the dates, which are up to {gap * DAYS_A_YEAR:,.0f} days apart. That is "
            f"too few{whose}: {reason}. {_LEAVE_OUT_DATES}"
        )
        return [*warnings, Notice(type="too_few_dates", msg=msg, loc=["dates"])]
    return warnings


def accuracy_warnings(request: ExposureRequest, answer: ExposureResponse) -> list[Notice]:
    """Warnings for what the request asked and the run could not give."""
    warnings = []
    target = request.simulation.target_std_error
    error = answer.cva.std_error if answer.cva else max(row.discounted_epe.std_error for row in answer.profile)
    if target is not None and error > target:
        subject = "the CVA" if answer.cva else "an EPE"
        msg = f"The standard error of {subject} is {error:.3g} after all the paths, above {target:g}. Raise `paths`."
        if answer.run.paths < request.simulation.paths:
            msg = (
                f"The standard error of the CVA is {error:.3g}, above {target:g}. More paths would not lessen it: it "
                "comes from sampling the days of a set with many payments. List closer `dates`."
            )
        warnings.append(Notice(type="target_not_reached", msg=msg, loc=["simulation", "target_std_error"]))
    for k, level in enumerate(request.quantiles):
        if answer.run.paths * min(level, 1 - level) < _FEWEST_TAIL_PATHS:
            msg = (
                f"Fewer than {_FEWEST_TAIL_PATHS} of {answer.run.paths:,} paths lie beyond the {level:g} quantile, so "
                "neither it nor its standard error can be trusted. Use more paths."
            )
            warnings.append(Notice(type="quantile_too_extreme", msg=msg, loc=["quantiles", k]))
    return warnings
