"""What joins the models of several currencies: the correlations of their drivers, and the exchange rates' vol quotes.

A driver is a currency's rates or a quoted exchange rate. They are numbered as `rates_driver` and `pair_driver` say.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.market.exchange import Exchange, Pair
from engine.market.times import SAME_TIME
from schemas.base import InputError, Loc
from schemas.fx import Fx

_ROUNDING = 1e-10  # of an eigenvalue
_NAMED_SHARE = 0.1  # of the largest part in a negative eigenvalue, above which a correlation is named


def rates_driver(currency: int) -> int:
    """The number of the driver that is a currency's rates."""
    return 2 * currency


def pair_driver(pair: int) -> int:
    """The number of the driver that is a quoted exchange rate."""
    return 2 * pair + 1


class ExchangeVolQuotes(NamedTuple):
    """A pair's Black vols at the money, by increasing expiry. The arrays are [quote], and `vols` may be traced.

    loc: the path to them all. tenors: each one's key there.
    """

    expiries: Array
    deliveries: Array
    vols: Array
    loc: Loc
    tenors: tuple[str, ...]


def exchange_vol_quotes(fx: Fx, pair: Pair, loc: Loc) -> ExchangeVolQuotes:
    """The vol quotes of the exchange rate at `loc`. There may be none."""
    loc = (*loc, "vols")
    vols = fx.vols or {}
    times = {tenor: pair.clock.expiry(tenor, (*loc, tenor)) for tenor in vols}
    tenors = sorted(times, key=times.__getitem__)
    expiries = np.array([times[tenor] for tenor in tenors], float)
    is_repeated = np.diff(expiries, prepend=0.0) < SAME_TIME
    if is_repeated.any():
        k = int(is_repeated.argmax())
        other = f"as {tenors[k - 1]} does" if k else "and so has no volatility left"
        raise InputError((*loc, tenors[k]), f"This expires on {pair.clock.shown(expiries[k])}, {other}. Drop it.")
    quoted = np.array([vols[tenor] for tenor in tenors], float)
    return ExchangeVolQuotes(expiries, pair.deliveries(expiries), quoted, loc, tuple(tenors))


def driver_correlations(given: Sequence[tuple[str, str, float]], exchange: Exchange, loc: Loc) -> Array:
    """The matrix [driver, driver] of the named correlations at `loc`. A pair may be named either way round."""
    drivers = {code: (rates_driver(currency), 1.0) for currency, code in enumerate(exchange.currencies)}
    pairs = [exchange.quoted_pair(number).name for number in range(len(exchange.quoted))]
    for number, name in enumerate(pairs):
        drivers[name] = pair_driver(number), 1.0
        drivers[name[3:] + name[:3]] = pair_driver(number), -1.0
    matrix = np.eye(2 * len(exchange.currencies) - 1)
    places: dict[tuple[int, int], int] = {}
    for k, (*names, value) in enumerate(given):
        for side, name in enumerate(names):
            if name not in drivers:
                known = ", ".join([*exchange.currencies, *pairs])
                raise InputError((*loc, k, side), f"{name!a} is no currency or quoted pair. The names are {known}.")
        (row, row_sign), (column, column_sign) = sorted(drivers[name] for name in names)
        if row == column:
            raise InputError((*loc, k), f"{names[0]} and {names[1]} are the same thing. Remove this.")
        if places.setdefault((row, column), k) != k:
            msg = f"Entry {places[row, column]} gives the correlation of {names[0]} and {names[1]} too. Keep one."
            raise InputError((*loc, k), msg)
        matrix[row, column] = matrix[column, row] = row_sign * column_sign * value
    _check_possible(matrix, places, given, loc)
    return matrix


def _check_possible(
    matrix: Array, places: dict[tuple[int, int], int], given: Sequence[tuple[str, str, float]], loc: Loc
) -> None:
    """Refuses a matrix that gives some portfolio a negative variance, and names the entries that do most to."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    if eigenvalues[0] > -_ROUNDING:
        return
    weights = vectors[:, 0]
    parts = {k: weights[row] * weights[column] * matrix[row, column] for (row, column), k in places.items()}
    worst = sorted((k for k, part in parts.items() if part < _NAMED_SHARE * min(parts.values())), key=parts.__getitem__)
    named = "; ".join(f"{given[k][0]} with {given[k][1]} at {given[k][2]:g}" for k in worst[:6])
    msg = (
        f"These correlations cannot all hold: {named}. With 0 for any that are not named, the matrix has the "
        f"eigenvalue {eigenvalues[0]:.3g}. Move them toward 0, or name the correlations that they imply."
    )
    raise InputError((*loc, worst[0]), msg)


def lower_root(matrix: Array) -> Array:
    """Cholesky's factor of a correlation matrix, which may be singular."""
    root = np.zeros_like(matrix)
    for k in range(len(matrix)):
        column = matrix[k:, k] - root[k:] @ root[k]
        if column[0] > _ROUNDING:
            root[k:, k] = column / np.sqrt(column[0])
    return root
