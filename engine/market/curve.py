"""Discount factors from any form of curve."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from engine.arrays import Array
from engine.market.times import SAME_TIME, check_length, increasing_years
from schemas.base import InputError, Loc, Notice
from schemas.curves import Curve, DiscountCurve, FlatCurve, ForwardCurve, ZeroRateCurve

_PAYMENTS_A_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4}
_QUIET_EXTRAPOLATION = 1.0  # years
_LOWEST_FORWARD, _HIGHEST_FORWARD = -0.7, 2.0  # continuous; beyond these, the units are wrong


def log_discounts(curve: Curve, times: Array, loc: Loc) -> tuple[Array, list[Notice]]:
    """log P(0, t) at increasing `times`. Past the curve's last point, its last interval's forward rate holds."""
    if isinstance(curve, FlatCurve):
        return -_continuous(np.array(curve.rate), curve.compounding) * times, []
    knots, logs = _points(curve, loc)
    inside = np.minimum(times, knots[-1])
    match curve.interpolation:
        case "log_linear":
            found = np.interp(inside, knots, logs)
        case "linear_zero":
            found = inside * np.interp(inside, knots[1:], logs[1:] / knots[1:])
        case "monotone_cubic":
            found = PchipInterpolator(knots, logs)(inside)
    last_forward = (logs[-2] - logs[-1]) / (knots[-1] - knots[-2])
    warnings = []
    if times[-1] > knots[-1] + _QUIET_EXTRAPOLATION + SAME_TIME:
        msg = f"The curve ends at {knots[-1]:g} years, and its last forward rate is extrapolated to {times[-1]:g}."
        warnings.append(Notice(type="curve_extrapolated", msg=msg, loc=[*loc, "times"]))
    return found - last_forward * (times - inside), warnings


def _continuous(rates: Array, compounding: str) -> Array:
    if compounding == "continuous":
        return rates
    payments = _PAYMENTS_A_YEAR[compounding]
    return payments * np.log1p(rates / payments)


def _points(curve: ZeroRateCurve | DiscountCurve | ForwardCurve, loc: Loc) -> tuple[Array, Array]:
    """The curve's times, from 0, and their log discount factors."""
    times = increasing_years(curve.times, (*loc, "times"))
    has_today = times[0] < SAME_TIME
    if has_today and len(times) == 1:
        raise InputError((*loc, "times"), "The only time is 0. Give at least one later point.")
    field = "values" if isinstance(curve, DiscountCurve) else "rates"
    if isinstance(curve, ForwardCurve):
        if not has_today:
            raise InputError((*loc, "times", 0), f"The times of forwards start at 0, not {curve.times[0]}.")
        check_length(curve.rates, len(times) - 1, "one between each two times", (*loc, field))
        growth = np.diff(times) * curve.rates
        for k in np.flatnonzero(growth <= -1).tolist():
            raise InputError((*loc, field, k), f"{curve.rates[k]:g} loses more than everything. Rates are decimals.")
        logs = np.concatenate([[0.0], -np.cumsum(np.log1p(growth))])
    elif isinstance(curve, ZeroRateCurve):
        check_length(curve.rates, len(times), "one for each time", (*loc, field))
        logs = -_continuous(np.array(curve.rates), curve.compounding) * times
    else:
        check_length(curve.values, len(times), "one for each time", (*loc, field))
        logs = np.log(curve.values)
        if has_today and abs(logs[0]) > 1e-9:
            raise InputError((*loc, field, 0), f"Today's discount factor is 1, not {curve.values[0]:g}.")

    skipped = int(has_today)
    times, logs = np.concatenate([[0.0], times[skipped:]]), np.concatenate([[0.0], logs[skipped:]])
    forwards = -np.diff(logs) / np.diff(times)
    for k in np.flatnonzero((forwards < _LOWEST_FORWARD) | (forwards > _HIGHEST_FORWARD)).tolist():
        raise InputError(
            (*loc, field, k if isinstance(curve, ForwardCurve) else k + skipped),
            f"This implies a forward rate of {forwards[k]:.0%} from {times[k]:g} to {times[k + 1]:g} years. "
            "Check the value and its units: rates and discount factors are decimals.",
        )
    return times, logs
