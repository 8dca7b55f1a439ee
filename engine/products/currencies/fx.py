"""FX forwards, FX options and cross-currency swaps."""

from dataclasses import dataclass

import numpy as np
from typing_extensions import override

from engine.arrays import Array
from engine.formulas.black import black
from engine.formulas.exchange import forward_rates, forward_variances, has_exact_loadings
from engine.formulas.implied import implied_lognormal_vol
from engine.market.collateral import basis_index, basis_swap_dates
from engine.market.exchange import ExchangeFixings, Pair, need_exchange
from engine.market.snapshot import Snapshot
from engine.market.spans import WrittenSpan
from engine.model.model import Model
from engine.payoffs.currencies import deflated_bonds, exchange_fixings, joint_curve
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.products.cash_flows import Control, DeflatedCashFlow
from engine.products.currencies.foreign import ForeignDeal, OnOneCurrency
from engine.products.currencies.joined import JoinedDeal
from engine.products.currencies.resetting import resetting_leg
from engine.products.legs.deal import LegsDeal
from engine.products.legs.leg import KnownLeg
from engine.products.legs.plain import matured, plain_deal
from engine.products.legs.schedule import Source, Strip, make_strip
from engine.products.legs.short_forms import written_out
from engine.products.product import Extent, FormulaKind, MaturedDeal, Product, ResultFields
from schemas import fx_deals as deals
from schemas.base import InputError, Loc
from schemas.legs import FloatingLeg
from schemas.pricing import ImpliedVol

_TYPICAL_VOL = 0.1  # it blurs a regressor, and need not be the model's


@dataclass(frozen=True, eq=False)
class FxForward(JoinedDeal):
    """Two known payments. forward: the rate for their date. fixed_fields: the strike, if it was set at the money."""

    forward: ExchangeFixings
    fixed_fields: ResultFields

    @override
    def result_fields(self, model: Model, price: float, noise: float) -> ResultFields:
        return {"forward_rate": float(forward_rates(model, self.forward)[0])} | self.fixed_fields


@dataclass(frozen=True, eq=False)
class FxOption(Product):
    """Pays notional x (sign (F - strike))+ of the second currency at delivery, for the forward rate F at expiry."""

    fixing: ExchangeFixings
    delivery: float
    sign: int
    strike: float
    notional: float
    loc: Loc
    fixed_fields: ResultFields

    part_count = 1
    volatile_currencies = ()  # its quotes give its variance, however that is shared between the rates and the pair

    @property
    @override
    def currencies(self) -> tuple[int, ...]:
        return self.fixing.second, self.fixing.first

    @property
    @override
    def extent(self) -> Extent:
        return Extent(self.delivery, self.delivery, self.loc)

    @property
    @override
    def size(self) -> float:
        return abs(self.notional)

    @override
    def cash_flows(self, state: CurveState) -> list[DeflatedCashFlow]:
        bought, sold = state.shared(self._deliveries)
        value = bought.plus(-self.strike, sold).affine(self.sign).at_least(0.0)
        return [DeflatedCashFlow(value, self.notional, self.delivery, "exercise", currency=self.fixing.second)]

    @override
    def controls(self, state: CurveState) -> list[list[Control]]:
        """The two currencies that it would exchange."""
        times = np.array([self.delivery])
        means = (float(state.model.values_in_base(each, times)[0]) for each in self.currencies[::-1])
        return [list(map(Control, state.shared(self._deliveries), means))]

    @override
    def regressors(self, state: CurveState, time: float) -> list[Expression]:
        """The forward rate and a blurred payoff on it, which a polynomial of the rate alone would miss near expiry."""
        [forward] = exchange_fixings(state, self.fixing, time)
        deviation = _TYPICAL_VOL * self.strike * max(self._expiry - time, 0.01) ** 0.5
        payoff = forward.affine(self.sign / deviation, -self.sign * self.strike / deviation).normal_call()
        return [payoff, forward]

    def _deliveries(self, state: CurveState) -> list[Expression]:
        """The deflated value at expiry of one unit at delivery: of the pair's first currency, and of its second."""
        dates = self.fixing.times, self.fixing.deliveries
        return [deflated_bonds(joint_curve(state, each), *dates)[0] for each in self.currencies[::-1]]

    @override
    def formula_kind(self, model: Model) -> FormulaKind:
        is_exact = not self._expiry or all(has_exact_loadings(model.currencies[each]) for each in self.currencies)
        return "exact" if is_exact else "approximate"

    @override
    def formula_values(self, model: Model) -> Array:
        variance = forward_variances(model, self.fixing) if self._expiry else np.zeros(1)
        return self._annuity(model) * black(forward_rates(model, self.fixing), self.strike, variance, self.sign)

    @override
    def result_fields(self, model: Model, price: float, noise: float) -> ResultFields:
        """The forward rate, and Black's vol if the time value stands out from the noise."""
        [forward] = forward_rates(model, self.fixing).tolist()
        [annuity] = self._annuity(model).tolist()
        vol = None
        if annuity and self._expiry and abs(price - annuity * max(self.sign * (forward - self.strike), 0.0)) >= noise:
            vol = implied_lognormal_vol(price / annuity, forward, self.strike, self._expiry, self.sign)
        return {"forward_rate": forward, "implied_vol": ImpliedVol(normal=None, lognormal=vol)} | self.fixed_fields

    @property
    def _expiry(self) -> float:
        return float(self.fixing.times[0])

    def _annuity(self, model: Model) -> Array:
        return self.notional * model.values_in_base(self.fixing.second, np.array([self.delivery]))


@dataclass(frozen=True, eq=False)
class CrossCurrencySwap(JoinedDeal):
    """A basis swap, whose first piece is the leg that has the `spread`."""

    spread: float

    @override
    def result_fields(self, model: Model, price: float, noise: float) -> ResultFields:
        """The spread at which it is worth nothing on today's curves."""
        piece = self.pieces[0]
        assert isinstance(piece.product, LegsDeal)
        leg = piece.product.legs[0]
        annuity = leg.notionals @ (leg.periods.accruals * model.values_in_base(piece.currency, leg.periods.payments))
        return {"par_spread": float(self.spread - self.formula_values(model).sum() / annuity)} if annuity else {}


def _pair_of(deal: deals.FxDeal, snapshot: Snapshot, loc: Loc) -> Pair:
    return need_exchange(snapshot.index.exchange, (*loc, "pair")).pair(deal.pair, (*loc, "pair"))


def _check_notional_currency(deal: deals.FxDeal, pair: Pair, currency: int, loc: Loc) -> None:
    code = pair.exchange.currencies[currency]
    if deal.currency not in (None, code):
        msg = f"The notional of this deal is in {code}, not {deal.currency}. Convert it, and remove this."
        raise InputError((*loc, "currency"), msg, "currency_mismatch")


def _forward_for(pair: Pair, time: float, delivery: float) -> ExchangeFixings:
    return ExchangeFixings(pair.first, pair.second, np.array([time]), np.array([delivery]), np.array([np.nan]))


def _todays_forward(pair: Pair, snapshot: Snapshot, delivery: float) -> float:
    curves = snapshot.curves
    rates = pair.exchange.todays_rates(curves)
    times = np.array([delivery])
    first, second = (rates[each] * curves.in_currency(each).discounts(times) for each in (pair.first, pair.second))
    return float((first / second)[0])


def _strike(written: float | str, pair: Pair, snapshot: Snapshot, delivery: float) -> tuple[float, ResultFields]:
    if not isinstance(written, str):
        return written, {}
    forward = _todays_forward(pair, snapshot, delivery)
    return forward, {"strike": forward}


def resolve_fx_forward(deal: deals.FxForward, snapshot: Snapshot, loc: Loc) -> Product:
    """The two payments, unless they have been made."""
    pair = _pair_of(deal, snapshot, loc)
    _check_notional_currency(deal, pair, pair.first, loc)
    clock = pair.clock
    here = (*loc, "at")
    delivery = clock.rolled(clock.from_spot(deal.at, here))
    if clock.is_dated and delivery <= snapshot.index.clock.settled:
        return MaturedDeal(here, f"The currencies were exchanged on {clock.shown(delivery)}")
    strike, fields = _strike(deal.strike, pair, snapshot, delivery)
    bought = deal.notional if deal.side == "buy" else -deal.notional
    pieces = [
        ForeignDeal(LegsDeal([KnownLeg.of_amounts("principal", np.array([delivery]), np.array([amount]))], here), each)
        for each, amount in ((pair.first, bought), (pair.second, -bought * strike))
    ]
    return FxForward(pieces, _forward_for(pair, 0.0, delivery), fields)


def resolve_fx_option(deal: deals.FxOption, snapshot: Snapshot, loc: Loc) -> Product:
    """The option, unless it has expired."""
    pair = _pair_of(deal, snapshot, loc)
    _check_notional_currency(deal, pair, pair.first, loc)
    clock = pair.clock
    here = (*loc, "expiry")
    expiry = clock.expiry(deal.expiry, here)
    if expiry < 0:
        return MaturedDeal(here, f"The option expired on {clock.shown(expiry)}")
    [delivery] = pair.deliveries(np.array([expiry])).tolist()
    if deal.at is not None:
        here = (*loc, "at")
        delivery = clock.rolled(clock.from_spot(deal.at, here))
        if delivery < expiry:
            msg = f"The delivery, {clock.shown(delivery)}, is before the expiry, {clock.shown(expiry)}. Deliver later."
            raise InputError(here, msg)
    strike, fields = _strike(deal.strike, pair, snapshot, delivery)
    sign = 1 if deal.option == "call" else -1
    return FxOption(_forward_for(pair, expiry, delivery), delivery, sign, strike, deal.notional, here, fields)


def resolve_cross_currency_swap(deal: deals.CrossCurrencySwap, snapshot: Snapshot, loc: Loc) -> Product:
    """The two legs, with their notionals exchanged on time."""
    pair = _pair_of(deal, snapshot, loc)
    with_spread, flat = pair.basis_currencies
    _check_notional_currency(deal, pair, with_spread, loc)
    dates = basis_swap_dates(pair, WrittenSpan(deal.start, deal.end, deal.tenor), loc)
    markets = snapshot.currencies

    def strip(currency: int, is_received: bool, notional: float, spread: float) -> Strip:
        side = "receive" if is_received else "pay"
        terms = written_out(
            FloatingLeg, side=side, spread=spread, notional_exchange="initial_and_final", repay_at="end"
        )
        index = basis_index(markets[currency].index, (*loc, "pair"))
        notionals = np.full(len(dates.payments), notional)
        return make_strip(terms, Source(loc), index, dates, notionals, markets[currency].curves)

    def constant_leg(currency: int, own: Strip) -> ForeignDeal:
        return ForeignDeal(plain_deal([own], markets[currency].index), currency)

    is_received = deal.side == "receive"
    spread_strip = strip(with_spread, is_received, deal.notional, deal.spread)
    if not len(spread_strip.live):
        return matured([spread_strip])
    other: OnOneCurrency
    if deal.resetting:
        flat_strip = strip(flat, not is_received, deal.notional, 0.0)
        other = resetting_leg(flat_strip, markets[flat].index, flat, pair, deal.initial_rate, None)
    else:
        rate = deal.initial_rate or _starting_rate(pair, snapshot, dates.schedule.bounds[:1], loc)
        notional = deal.notional * rate if flat == pair.second else deal.notional / rate
        other = constant_leg(flat, strip(flat, not is_received, notional, 0.0))
    return CrossCurrencySwap([constant_leg(with_spread, spread_strip), other], deal.spread)


def _starting_rate(pair: Pair, snapshot: Snapshot, start: Array, loc: Loc) -> float:
    [known] = pair.fixings(pair.fixing_times(start), start, (*loc, "initial_rate")).known.tolist()
    return _todays_forward(pair, snapshot, float(start[0])) if np.isnan(known) else known
