"""What a rate is worth beyond its forward when it is paid early or late, or is averaged in place of compounded.

A rate R that grows 1 to G over its span is a martingale in the measure of the span's end. If it is paid at another
time, let H be the growth over the gap between the two. Its mean then moves by Cov(R, H) / H if it is paid early, and by
minus that if late. An average of overnight rates is log(G) / accrual, whose mean is lower by Var(G) / (2 G^2 accrual).
The covariances take today's loadings as frozen, which is exact for gaussian dynamics. Jumps add their own.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.formulas.underlyings import Underlyings, coupon_rates
from engine.market.index import RateIndex
from engine.market.legs import Coupons, Periods, fixed_at
from engine.market.times import SAME_TIME
from engine.model.dynamics import DiffusionKind
from engine.model.model import Model
from engine.products.legs.covariances import covariances
from engine.tracing import value_of
from engine.watch import reserving
from schemas.base import Loc

_UNUSED_GAP = 0.01  # years
_BYTES_A_FORWARD = 220  # for each that a rate or its gap spans, with what the Greeks keep


class Convexity(NamedTuple):
    """What to add to each forward rate, and roughly the most by which freezing the loadings can have moved that."""

    adjustments: Array
    error: float


class PaymentGaps(NamedTuple):
    """The spans between some rates' ends and their payments.

    signs: [rate], 1 if it is paid early, -1 if late, and 0 if there is no gap or the rate is already fixed.
    loc: the path to their leg.
    """

    coupons: Coupons
    signs: Array
    loc: Loc


def payment_gaps(index: RateIndex, coupons: Coupons, settlement_times: Array, loc: Loc) -> PaymentGaps | None:
    """The gaps of rates that are paid at those times. None if no rate that is still open has one."""
    lengths = coupons.rate_end - settlement_times
    signs = np.sign(lengths) * (np.abs(lengths) > SAME_TIME) * (coupons.last_fixing > 0)
    if not signs.any():
        return None
    starts = np.where(signs, np.minimum(coupons.rate_end, settlement_times), 0.0)
    ends = np.where(signs, np.maximum(coupons.rate_end, settlement_times), _UNUSED_GAP)
    gaps = Periods(starts, ends, ends - starts, ends)
    return PaymentGaps(fixed_at(replace(index, fixings={}), gaps, coupons.last_fixing, loc), signs, loc)


def timing_convexity(model: Model, coupons: Coupons, gaps: PaymentGaps) -> Convexity:
    """The adjustment for paying those rates across their gaps."""
    longest = max((spans.rate_end - spans.rate_start).max() for spans in (coupons, gaps.coupons))
    forwards = longest / model.grid.tenor + 2
    if model.diffusion is DiffusionKind.SWAP_RATES:  # each forward is made of all the swap rates
        forwards *= len(model.forwards) / 4
    size = _BYTES_A_FORWARD * forwards * len(gaps.signs)
    with reserving(size, gaps.loc, "Reset the rate less often, or pay it sooner."):
        return _timing_convexity(model, coupons, gaps)


def _timing_convexity(model: Model, coupons: Coupons, gaps: PaymentGaps) -> Convexity:
    rates = coupon_rates(model, coupons)
    gap_rates = coupon_rates(model, gaps.coupons)
    exponents = gaps.signs * covariances(model.with_jumps_as_factors, rates, gap_rates)
    relative = np.expm1(exponents) if model.power == 1 else exponents  # at a power of 1 the shifted rates are lognormal
    gap_weights = gaps.coupons.periods.accruals / gaps.coupons.growths(model.curves)
    adjustments = relative * _local_vols(model, rates) * _local_vols(model, gap_rates) * gap_weights
    is_own_span = (gaps.signs > 0) & (np.abs(gaps.coupons.rate_start - coupons.rate_start) < SAME_TIME)
    is_exact = is_own_span & rates.is_exact & (model.diffusion is DiffusionKind.SHIFTED)
    return Convexity(adjustments, _freezing_error(model, rates, value_of(adjustments) * ~is_exact))


def averaging_convexity(model: Model, coupons: Coupons) -> Convexity:
    """The adjustment for averaging the overnight rates that those coupons compound."""
    rates = coupon_rates(model, coupons)
    log_variances = rates.variances(model.with_jumps_as_factors) * np.square(
        _local_vols(model, rates) * coupons.periods.accruals / coupons.growths(model.curves)
    )
    adjustments = -log_variances / (2 * coupons.periods.accruals)
    return Convexity(adjustments, _freezing_error(model, rates, value_of(adjustments)))


def _local_vols(model: Model, rates: Underlyings) -> Array:
    return (rates.rates + rates.shifts) ** model.power


def _freezing_error(model: Model, rates: Underlyings, adjustments: Array) -> float:
    """Each adjustment is wrong by about itself times the relative variance of its rate's local volatility.

    Jumps are counted in the spot measure, so it is also wrong by as much as the rate's own measure changes their part.
    """
    if model.jumps is not None:
        return float((np.abs(adjustments) * _jumps_error(model, rates)).max())
    elasticities = model.power * value_of(rates.rates + rates.shifts) ** (model.power - 1)
    return float((np.abs(adjustments) * value_of(covariances(model, rates, rates, 2)) * np.square(elasticities)).max())


def _jumps_error(model: Model, rates: Underlyings) -> Array:
    """The share [rate] by which its variance in the measure of its end differs from that in the spot measure."""
    in_spot = value_of(covariances(model.with_jumps_as_factors, rates, rates, 2))
    assert model.jumps is not None
    intensities, tilts = map(value_of, model.jumps.in_bond_measures(model.grid))
    means, deviations = value_of(model.jumps.jump_means), value_of(model.jumps.jump_deviations)
    changes = intensities * (np.square(means - deviations * tilts) + np.square(deviations))
    changes -= value_of(model.jumps.intensities)[:, None] * (np.square(means) + np.square(deviations))
    by_reset = np.diff(model.grid.interval_bounds) @ (np.abs(changes) * model.grid.is_before_reset)
    whole = value_of(model.with_jumps_as_factors.forward_variances(np.arange(len(by_reset)), model.grid.bounds[:-1]))
    return in_spot + (by_reset / np.maximum(whole, 1e-300))[rates.forwards].max(axis=1)
