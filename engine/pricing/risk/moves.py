"""Resolves a request's scenarios, and the standard ladders that it names, into moves of its market."""

from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.calibration.calibrate import Calibrated
from engine.market.collateral import POINTS_A_MOVE
from engine.market.exchange import need_exchange
from engine.market.times import check_length
from engine.model.model import Model
from engine.pricing.book import Book
from engine.pricing.risk.bumps import BASIS_POINT
from engine.watch import watched, watcher
from schemas.base import MAX_VOL, InputError, Loc
from schemas.pricing import PriceRequest
from schemas.quotes import MAX_NORMAL_VOL
from schemas.risk import FxMove, LadderName, Scenario, ScenarioLadder

_SHORT_YEARS = 2.0
_LONG_YEARS = 10.0

# What is kept of each scenario: its move, its curves, its fit and its total, for each forward and each quote.
_BYTES_A_CURRENCY = 3000
_BYTES_A_RATE = 48


class RatesMove(NamedTuple):
    """What a scenario does to one currency, once its curves are bootstrapped again.

    forward_shifts: [forward]. vols: [quote], the vol quotes that its model is fitted to again. If that is None, the
    model's volatility is held, and `loadings_scale` multiplies it.
    """

    forward_shifts: Array
    vols: Array | None
    loadings_scale: float


class Move(NamedTuple):
    """One scenario, as arrays. `loc` is the path to it.

    quotes: [quote], the moves in all the snapshot's quotes, if any moves. rates: each currency's move.
    at_parity: the numbers of the pairs whose forward points follow the rest.
    exchange_vols: each pair's vol quotes, if any moves.
    """

    id: str | None
    loc: Loc
    quotes: Array | None
    rates: tuple[RatesMove, ...]
    at_parity: tuple[int, ...] = ()
    exchange_vols: tuple[Array, ...] | None = None

    @property
    def fits_again(self) -> bool:
        """Whether some currency's model is that of the moved market."""
        return any(move.vols is not None for move in self.rates)


def resolve_moves(book: Book, request: PriceRequest) -> list[Move]:
    """The request's `scenarios`, and then the rungs of its `ladders`."""
    if request.value_at_risk and not request.scenarios:
        msg = "Value at risk is measured over `scenarios`, and there are none. Add some, or remove this."
        raise InputError(("value_at_risk",), msg)
    if request.scenarios_for != "deals" and not (request.scenarios or request.ladders):
        raise InputError(("scenarios_for",), "This is about scenarios, and there are none. Add some, or remove this.")
    ladders = list(map(ScenarioLadder.of, request.ladders))
    count = len(request.scenarios) + sum(len(ladder.rungs) for ladder in ladders)
    if not count:
        return []
    size_bytes = _BYTES_A_CURRENCY * len(book.fits) + _BYTES_A_RATE * rate_count(book)
    watcher().reserve(count * size_bytes, ("scenarios",), "Split the scenarios between requests.")
    resolver = _Resolver(book, has_market=request.market is not None)
    moves = [resolver.move(each, ("scenarios", number)) for number, each in enumerate(watched(request.scenarios, 64))]
    for number, ladder in enumerate(ladders):
        shapes = [_ladder_shape(model, ladder.name) for model in book.model.currencies]
        for size in ladder.rungs:
            scenario = Scenario(id=f"{ladder.name} {size / BASIS_POINT:+g} bp", recalibrate=ladder.recalibrate)
            move = resolver.move(scenario, ("ladders", number))
            rates = [own._replace(forward_shifts=size * shape) for own, shape in zip(move.rates, shapes, strict=True)]
            moves.append(move._replace(rates=tuple(rates)))
    return moves


def rate_count(book: Book) -> int:
    """How many quotes and forwards a scenario can move."""
    forwards = sum(len(model.forwards) for model in book.model.currencies)
    return len(book.snapshot.quote_labels()) + forwards + sum(len(fit.problem.quotes) for fit in book.fits if fit)


def _forward_shifts(model: Model, scenario: Scenario, loc: Loc) -> Array:
    shifts = np.full(len(model.forwards), scenario.rate_shift)
    if curve := scenario.rate_shifts:
        times = model.index.clock.increasing(curve.times, (*loc, "rate_shifts", "times"))
        check_length(curve.shifts, len(times), "one for each time", (*loc, "rate_shifts", "shifts"))
        shifts += np.interp(model.grid.times[:-1], times, curve.shifts)
    return shifts


def _ladder_shape(model: Model, name: LadderName) -> Array:
    """The forwards' shifts for a rung of size 1. A twist moves the zero rates, by 1 more at one end than the other."""
    times = model.grid.times
    if name == "parallel":
        return np.ones(len(times) - 1)
    zero_rates = np.interp(times, [_SHORT_YEARS, _LONG_YEARS], [-0.5, 0.5])
    steepener: Array = np.diff(times * zero_rates) / np.diff(times)
    return steepener if name == "steepener" else -steepener


class _VolQuotes:
    """One currency's vol quotes, of which there may be none."""

    def __init__(self, fit: Calibrated | None) -> None:
        self._quotes = fit.problem.quotes if fit else []
        self._vols = np.array([quote.vol for quote in self._quotes])
        self._highest_vols = np.array([MAX_NORMAL_VOL if q.vol_type == "normal" else MAX_VOL for q in self._quotes])

    def __len__(self) -> int:
        return len(self._quotes)

    def moved(self, scenario: Scenario, first: int, loc: Loc) -> Array:
        """The vols after that scenario, among whose `vol_quotes` these start at `first`."""
        vols = scenario.vol_scale * self._vols + scenario.vol_shift
        if scenario.vol_quotes is not None:
            vols += scenario.vol_quotes[first : first + len(self)]
        is_wrong = (vols < 0) | (vols > self._highest_vols)
        if is_wrong.any():
            k = int(is_wrong.argmax())
            raise InputError(
                loc if scenario.vol_quotes is None else (*loc, "vol_quotes", first + k),
                f"This takes the vol of {self._quotes[k].label} from {self._vols[k]:g} to {vols[k]:g}. "
                "Shifts are decimals, in the quotes' units.",
            )
        return vols

    @property
    def kinds(self) -> set[float]:
        """One member if the quotes are all normal or all not, and two otherwise."""
        return set(self._highest_vols.tolist())


class _Resolver:
    """Checks scenarios against one book's market."""

    def __init__(self, book: Book, has_market: bool) -> None:
        self._model = book.model
        self._has_market = has_market
        self._vol_quotes = list(map(_VolQuotes, book.fits))
        locs = [loc for _, loc in book.snapshot.quote_labels()]
        self._quote_count = len(locs)
        pairs = {loc: label.split()[0] for label, loc in book.snapshot.exchange_quotes if "basis_spreads" not in loc}
        self._curve_quote_count = len(locs) - len(pairs)
        # By pair, and then by tenor or "spot".
        self._exchange_columns = {(pairs[loc], loc[-1]): column for column, loc in enumerate(locs) if loc in pairs}

    def move(self, scenario: Scenario, loc: Loc) -> Move:
        """The scenario at `loc`."""
        self._check_vol_fields(scenario, loc)
        owns = self._by_currency(scenario, loc)
        rates = []
        first = 0
        for model, quotes, (own, own_loc) in zip(self._model.currencies, self._vol_quotes, owns, strict=True):
            vols = quotes.moved(own, first, loc) if quotes and scenario.moves_the_market else None
            rates.append(RatesMove(_forward_shifts(model, own, own_loc), vols, own.vol_scale if vols is None else 1.0))
            first += len(quotes)
        move = Move(scenario.id, loc, self._curve_quotes(scenario, loc), tuple(rates))
        return self._with_exchange_rates(move, scenario) if scenario.fx or self._model.others else move

    def _by_currency(self, scenario: Scenario, loc: Loc) -> list[tuple[Scenario, Loc]]:
        """The scenario as each currency has it, and the path to its `rate_shifts`."""
        owns = [(scenario, loc)] * len(self._vol_quotes)
        sharing_the_shift = dict(enumerate(self._vol_quotes))
        for code, move in (scenario.by_currency or {}).items():
            here = (*loc, "by_currency", code)
            currency = need_exchange(self._model.index.exchange, here).number(code, here)
            given = {name: value for name, value in move if value is not None}
            owns[currency] = scenario.model_copy(update=given), here if move.rate_shifts else loc
            if move.vol_shift is not None:
                self._check_shift(move.vol_shift, [sharing_the_shift.pop(currency)], here)
        self._check_shift(scenario.vol_shift, list(sharing_the_shift.values()), loc)
        return owns

    def _check_shift(self, shift: float, moved: list[_VolQuotes], loc: Loc) -> None:
        if not shift:
            return
        kinds = set().union(*(quotes.kinds for quotes in moved))
        if not kinds and self._has_market:
            msg = "The market has no volatility quotes to fit. Add some, or remove this."
            raise InputError((*loc, "vol_shift"), msg)
        if len(kinds) > 1:
            msg = (
                "The quotes are both normal and lognormal, so one shift cannot suit them. Use vol_scale or vol_quotes."
            )
            raise InputError((*loc, "vol_shift"), msg)

    def _curve_quotes(self, scenario: Scenario, loc: Loc) -> Array | None:
        if scenario.curve_quotes is None:
            return None
        loc = (*loc, "curve_quotes")
        if not self._has_market:
            raise InputError(
                loc, "This moves a market's quotes. Give `market` in place of the model, or use rate_shifts."
            )
        if not self._curve_quote_count:
            raise InputError(
                loc, "None of the market's curves is built from quotes. Give one that is, or use rate_shifts."
            )
        order = "one for each quote of curve, then of discount_curve, then of other_indices"
        if self._model.others:
            order += ", in each currency in turn, and then one for each basis spread"
        check_length(scenario.curve_quotes, self._curve_quote_count, order, loc)
        return np.concatenate([scenario.curve_quotes, np.zeros(len(self._exchange_columns))])

    def _check_vol_fields(self, scenario: Scenario, loc: Loc) -> None:
        count = sum(map(len, self._vol_quotes))
        if count and scenario.vol_quotes is not None:
            order = "one for each vol quote: the caplets, then the caps, then the swaptions"
            order += ", in each currency in turn" if self._model.others else ""
            check_length(scenario.vol_quotes, count, order, (*loc, "vol_quotes"))
        if not count and (scenario.recalibrate or scenario.vol_quotes is not None):
            msg = "There is no market to fit. Give `market` in place of the model, or remove this."
            if self._has_market:
                msg = "The market has no volatility quotes to fit. Add some, or remove this."
            raise InputError((*loc, "recalibrate" if scenario.recalibrate else "vol_quotes"), msg)

    def _with_exchange_rates(self, move: Move, scenario: Scenario) -> Move:
        """The move with those of the scenario's pairs. Its `vol_scale` multiplies their vol quotes too."""
        exchange = need_exchange(self._model.index.exchange, (*move.loc, "fx"))
        names = [name for name, tenor in self._exchange_columns if tenor == "spot"]
        given = scenario.fx or {}
        if not given and scenario.vol_scale == 1:
            return move
        for name in given.keys() - names:
            msg = f"The market quotes {', '.join(names)}, but not {name}. Give each move as its pair is quoted."
            raise InputError((*move.loc, "fx", name), msg, "currency_mismatch")
        quotes = np.zeros(self._quote_count) if move.quotes is None else move.quotes
        vols = []
        for number in range(len(exchange.quoted)):
            name, loc = names[number], (*move.loc, "fx", names[number])
            own = given.get(name) or FxMove()
            quotes[self._exchange_columns[name, "spot"]] = own.spot
            for tenor, pips in own.forward_points.items() if isinstance(own.forward_points, dict) else ():
                if (name, tenor) not in self._exchange_columns:
                    msg = f"{name} has no forward points for {tenor}. Write the tenor as the market does."
                    raise InputError((*loc, "forward_points", tenor), msg)
                quotes[self._exchange_columns[name, tenor]] = pips / POINTS_A_MOVE
            vols.append(self._exchange_vols(number, scenario.vol_scale, own.vol_shift, (*loc, "vol_shift")))
        moves_vols = scenario.vol_scale != 1 or any(own.vol_shift for own in given.values())
        return move._replace(
            quotes=quotes if quotes.any() else None,
            at_parity=tuple(names.index(name) for name, own in given.items() if own.forward_points == "parity"),
            exchange_vols=tuple(vols) if moves_vols else None,
        )

    def _exchange_vols(self, pair: int, scale: float, shift: float, loc: Loc) -> Array:
        today = self._model.joint.vol_quotes[pair].vols
        if shift and not len(today):
            raise InputError(loc, "This pair has no vol quotes to move. Give it some, or remove this.")
        vols = scale * today + shift
        if (vols < 0).any():
            raise InputError(loc, f"This takes a vol from {today.min():g} to {vols.min():g}. Shifts are decimals.")
        return vols
