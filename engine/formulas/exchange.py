"""How exchange rates move, and how they move with each currency's rates.

With Z(t, u) a currency's own deflated zero bond, its price in the base is X(t) = X(0) M(t) Z(t, t) / Z_base(t, t). Each
quoted pair gives M a lognormal factor, whose volatility sigma is constant between the pair's quoted expiries. So a
forward exchange rate has the loadings of M, plus those of one currency's bond, less those of the other's.

The bonds' loadings are frozen at today's forwards, which is exact under gaussian dynamics. The model may be traced.
"""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from engine.arrays import Array, Indices
from engine.formulas.underlyings import Underlyings, grid_forwards
from engine.market.exchange import ExchangeFixings
from engine.market.times import SAME_TIME
from engine.model.currencies import ExchangeVolQuotes, pair_driver, rates_driver
from engine.model.dynamics import DiffusionKind
from engine.model.grid import fading_integral
from engine.model.model import Model
from engine.tracing import value_of
from engine.watch import watched
from schemas.base import InputError

T = TypeVar("T")

# By driver, [segment, item, factor]. A pair has one factor. The segments are those of `segment_bounds`.
Loadings = dict[int, Array]

_LEVEL_YEARS = 10.0


def _kept(model: Model, make: Callable[..., T], *arguments: Hashable) -> T:
    """The result of `make(model, *arguments)`, which is worked out once for each model."""
    key = (make, *arguments)
    if key not in model.derived:
        model.derived[key] = make(model, *arguments)
    result: T = model.derived[key]
    return result


def segment_bounds(model: Model) -> Array:
    """The times [segment + 1] between which no currency's loadings change, and no exchange rate's volatility."""
    return _kept(model, _segment_bounds)


def _segment_bounds(model: Model) -> Array:
    times = [each.grid.interval_bounds for each in model.currencies]
    times += [quotes.expiries for quotes in model.joint.vol_quotes]
    times.append(np.array([max(each.grid.last_curve_time for each in model.currencies)]))
    merged = np.unique(np.concatenate(times))
    return merged[np.diff(merged, prepend=-1.0) > SAME_TIME / 2]


def _intervals(model: Model, currency: int) -> Indices:
    """The interval [segment] of that currency's volatility in which each segment lies, or else its last."""
    return model.currencies[currency].grid.intervals(segment_bounds(model)[1:])


def _durations(model: Model, first: Array, last: Array) -> Array:
    """How long each item feels each segment [segment, item], if its share falls to 0 between its two times."""
    return np.diff(fading_integral(segment_bounds(model)[:, None], first, last, 1), axis=0)


def level_directions(model: Model) -> Array:
    """A currency's level [interval, factor]: the unit vector along the summed loadings of its next ten years' forwards.

    Where they sum to nothing it is the first factor.
    """
    return _kept(model, _level_directions)


def _level_directions(model: Model) -> Array:
    grid = model.grid
    next_forwards = np.minimum(grid.interval_periods + 1, len(grid.accruals) - 1)
    ahead = grid.times[:-1] - grid.times[next_forwards, None]
    is_counted = (ahead >= 0) & (ahead < _LEVEL_YEARS - grid.tenor / 2)
    summed = (model.loadings * is_counted[..., None]).sum(axis=1)
    is_still = ~value_of(summed).any(axis=1)
    summed = summed + np.outer(is_still, np.eye(model.factors)[0])
    return summed / np.sqrt(np.square(summed).sum(axis=1))[:, None]


def _normal_loadings(model: Model) -> Array:
    """The states' loadings [interval, forward, factor], each times its local volatility today."""
    vols: Any = model.local_vols
    if model.stochastic is not None:
        vols = model.stochastic.local_vols(model.forwards, model.shifts)
    elif model.surface is not None:
        vols = vols * model.surface.tables[:, :, model.surface.tables.shape[2] // 2][model.surface.slices]
    return model.loadings * vols[..., None]


def _live_forward_loadings(model: Model) -> tuple[Array, Array]:
    """The forwards' normal loadings [forward, interval x factor]: until each one's reset, and until its end."""
    count = len(model.forwards)
    table = _kept(model, _normal_loadings).swapaxes(0, 1).reshape(count, -1)
    if model.diffusion is DiffusionKind.SWAP_RATES:
        table = grid_forwards(model, np.arange(count), 0.0).slopes @ table
    periods = model.grid.interval_periods.repeat(model.factors)
    numbers = np.arange(count)[:, None]
    return table * (numbers > periods), table * (numbers >= periods)


def bond_loadings(model: Model, currency: int, maturities: Array) -> Loadings:
    """The loadings of the logarithm of a currency's own deflated bond to each maturity, until it matures.

    With s the share of period k that comes after it, the bond is 1 + s d L[k] over the product of 1 + d L[i] to i = k.
    """
    own = model.currencies[currency].with_jumps_as_factors
    accruals = own.grid.accruals
    until_reset, until_end = _kept(own, _live_forward_loadings)
    periods, shares = own.grid.locate(maturities)
    is_discounted = np.arange(len(accruals)) <= periods[:, None]
    discounting = (is_discounted * (accruals / (1 + accruals * own.forwards))) @ until_reset
    left = shares * accruals[periods]
    table = (left / (1 + left * own.forwards[periods]))[:, None] * until_end[periods] - discounting
    table = table.reshape(len(maturities), -1, own.factors).swapaxes(0, 1)
    return {rates_driver(currency): table[_intervals(model, currency)]}


def _difference(first: Loadings, second: Loadings) -> Loadings:
    return first | {driver: first[driver] - each if driver in first else -each for driver, each in second.items()}


def _pair_loadings(model: Model, powers: Array) -> Loadings:
    """The loadings of the product of the quoted pairs' lognormal factors, to those powers [pair]."""
    return {
        pair_driver(pair): (power * exchange_vols(model, pair))[:, None, None]
        for pair, power in enumerate(powers.tolist())
        if power
    }


def _covariances(model: Model, first: Loadings, second: Loadings) -> Array:
    """The covariance a year [segment, item]. Two drivers are correlated through their levels alone."""

    def along_levels(loadings: Loadings) -> dict[int, Array]:
        levels = {driver: driver_levels(model, driver)[:, None] for driver in loadings}
        # Any factors that stand for jumps come last, and are correlated with nothing.
        return {driver: (loadings[driver][..., : u.shape[2]] * u).sum(axis=2) for driver, u in levels.items()}

    correlations = model.joint.correlations
    second_levels = along_levels(second)
    terms = [(first[driver] * second[driver]).sum(axis=2) for driver in first if driver in second]
    terms += [
        correlations[driver, other] * level * other_level
        for driver, level in along_levels(first).items()
        for other, other_level in second_levels.items()
        if other != driver
    ]
    return sum(terms[1:], terms[0])


def driver_levels(model: Model, driver: int) -> Array:
    """The unit vector [segment, factor] through which a driver is correlated with the others."""
    if model.joint.held:
        model, _ = model.joint.held
    currency, is_pair = divmod(driver, 2)
    if is_pair:
        return np.ones((len(segment_bounds(model)) - 1, 1))
    return level_directions(model.currencies[currency])[_intervals(model, currency)]


def exchange_vols(model: Model, pair: int) -> Array:
    """The volatility sigma [segment] of a quoted pair's lognormal factor, which gives back its quotes."""
    if model.joint.held:
        source, scales = model.joint.held
        return exchange_vols(source, pair) * scales
    return _kept(model, _bootstrapped_vols, pair)


def _bootstrapped_vols(model: Model, pair: int) -> Array:
    """The forward's variance at each expiry in turn is a quadratic in the newest sigma, whose larger root is taken."""
    quotes = model.joint.vol_quotes[pair]
    first, second, *_ = model.exchange.quoted[pair]
    if not len(quotes.expiries):
        name = model.exchange.quoted_pair(pair).name
        raise InputError(quotes.loc, f"These deals need the volatility of {name}. Give its `vols`.", "missing")
    for currency in (first, second):
        model.currencies[currency].check_curve_time(float(quotes.deliveries[-1]), (*quotes.loc, quotes.tenors[-1]))
    rates = _difference(*(bond_loadings(model, currency, quotes.deliveries) for currency in (first, second)))
    durations = _durations(model, quotes.expiries, quotes.expiries)
    unit = {pair_driver(pair): np.ones((len(durations), 1, 1))}
    places = np.searchsorted(quotes.expiries[:-1], segment_bounds(model)[1:] - SAME_TIME)
    by_quote = (places == np.arange(len(quotes.expiries))[:, None]) * 1.0
    lengths = np.diff(quotes.expiries, prepend=0.0)
    rate_variances = (_covariances(model, rates, rates) * durations).sum(axis=0)
    crossed = by_quote @ (_covariances(model, rates, unit) * durations)  # [sigma, quote]
    wanted = np.square(quotes.vols) * quotes.expiries
    sigmas: list[Array] = []
    for k in watched(range(len(lengths))):
        known = rate_variances[k : k + 1]
        if k:
            earlier = np.concatenate(sigmas)
            known = known + (earlier * (2 * crossed[:k, k] + earlier * lengths[:k])).sum()
        centre = -crossed[k, k : k + 1] / lengths[k]
        discriminant = np.square(centre) + (wanted[k : k + 1] - known) / lengths[k]
        least = value_of(known - lengths[k] * np.square(np.maximum(centre, 0.0)))
        if value_of(wanted)[k] < least[0] * (1 - 1e-12):
            raise _impossible_vol(model, pair, quotes, k, float(least[0]), float(value_of(rate_variances)[k]))
        sigmas.append(centre + np.sqrt(np.maximum(discriminant, 0.0)))
    return np.concatenate(sigmas)[places]


def _impossible_vol(
    model: Model, pair: int, quotes: ExchangeVolQuotes, k: int, least_variance: float, rate_variance: float
) -> InputError:
    name = model.exchange.quoted_pair(pair).name
    quoted = float(value_of(quotes.vols)[k])
    least, of_rates = np.sqrt(np.array([least_variance, max(rate_variance, 0.0)]) / quotes.expiries[k])
    unnamed = "" if model.joint.has_correlations else ", of which none are given"
    msg = (
        f"No volatility of {name} gives the {quotes.tenors[k]} quote of {quoted:.2%}. With the earlier quotes, the "
        f"forward rate has a vol of at least {least:.2%}, and the two currencies' rates alone give it {of_rates:.2%}. "
        f"Check the quote, and `currency_correlations`{unnamed}: rates that move together give less."
    )
    return InputError((*quotes.loc, quotes.tenors[k]), msg, "cannot_fit")


def check_exchange_vols(model: Model) -> None:
    """Refuses the first of the model's FX vol quotes that it cannot give back."""
    for pair, quotes in enumerate(model.joint.vol_quotes):
        if len(quotes.expiries):
            exchange_vols(model, pair)


def _forward_loadings(model: Model, first: int, second: int, first_times: Array, second_times: Array) -> Loadings:
    """The loadings of the price of one currency's bonds in another's."""
    powers = model.exchange.powers
    bonds = _difference(bond_loadings(model, first, first_times), bond_loadings(model, second, second_times))
    return bonds | _pair_loadings(model, powers[first] - powers[second])


def forward_rates(model: Model, fixings: ExchangeFixings) -> Array:
    """Today's forward rate [fixing] for each reading, or the number at which it fixed."""
    first, second = (model.values_in_base(each, fixings.deliveries) for each in (fixings.first, fixings.second))
    return np.where(np.isnan(fixings.known), first / second, np.nan_to_num(fixings.known))


def forward_variances(model: Model, fixings: ExchangeFixings) -> Array:
    """The variance [fixing] of the logarithm of each reading."""
    if not model.joint.has_correlations and _depends_on_correlations(model, fixings):
        model.joint.need_correlations()
    loadings = _forward_loadings(model, fixings.first, fixings.second, fixings.deliveries, fixings.deliveries)
    return (_covariances(model, loadings, loadings) * _durations(model, fixings.times, fixings.times)).sum(axis=0)


def _depends_on_correlations(model: Model, fixings: ExchangeFixings) -> bool:
    """A cross rate's variance does. A quoted pair's does if rates move, except for the options that are quoted."""
    powers = model.exchange.powers
    pair, *others = np.flatnonzero(powers[fixings.first] - powers[fixings.second]).tolist()
    if others:
        return True
    quotes = model.joint.vol_quotes[pair]
    gaps = np.abs(fixings.times[:, None] - quotes.expiries) + np.abs(fixings.deliveries[:, None] - quotes.deliveries)
    are_quoted = (gaps < SAME_TIME).any(axis=1).all()
    return not are_quoted and any(model.currencies[each].has_volatility for each in (fixings.first, fixings.second))


def quanto_covariances(model: Model, currency: int, pay_currency: int, rates: Underlyings, ends: Array) -> Array:
    """What paying each rate [rate] at its end in another currency adds to its mean, to first order.

    It is the rate's covariance with the logarithm of the price of that currency's bond in its own currency's.
    """
    model.joint.need_correlations()
    normal = _kept(model.currencies[currency], _normal_loadings)
    own = (normal[:, rates.forwards] * rates.slopes[..., None]).sum(axis=2)[_intervals(model, currency)]
    change = _forward_loadings(model, pay_currency, currency, ends, ends)
    durations = _durations(model, rates.first_fixing, rates.last_fixing)
    return (_covariances(model, {rates_driver(currency): own}, change) * durations).sum(axis=0)


def has_exact_loadings(model: Model) -> bool:
    """Whether a currency's bonds are lognormal, with loadings that are constant in each interval."""
    is_gaussian = model.diffusion is DiffusionKind.SHIFTED and np.allclose(model.shifts * model.grid.accruals, 1.0)
    return not model.has_volatility or (is_gaussian and model.integrated_variance is None)
