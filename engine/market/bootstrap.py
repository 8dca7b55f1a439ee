"""The curve that reprices deposits, FRAs, futures and swaps, and its derivatives by them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.market.curve import Curve, Curves
from engine.market.index import RateIndex
from engine.market.instruments import ParRates
from engine.market.smith_wilson import CashFlows, WilsonMethod, wilson_method
from engine.market.times import SAME_TIME
from engine.tracing import gradients, leaf, value_of
from engine.watch import reserving, watched
from schemas.base import InputError, Loc
from schemas.curves import CurveQuote, DepositQuote, FutureQuote, QuotedCurve, SwapQuote

_STEPS = 60
_TOLERANCE = 1e-13
_LARGEST_STEP = 0.5  # in a log discount factor
_WORST_CONDITION = 1e12
_TABLES = 12  # of derivatives [quote, period], that are held at once


class Repriced(NamedTuple):
    """A curve quote as a rate, and what the curve makes of it."""

    quote: CurveQuote
    maturity: float
    market: float
    model: float

    @property
    def label(self) -> str:
        """The quote's name in a result, such as "swap 5Y"."""
        quote = self.quote
        if isinstance(quote, SwapQuote):
            start = "" if quote.start is None else f"{quote.start} "
            return f"swap {start}{quote.tenor or f'to {quote.end}'}"
        return f"{quote.type} {quote.tenor if isinstance(quote, DepositQuote) else quote.start}"


def quoted_rate(quote: CurveQuote) -> float:
    """The rate that a curve must give the quote. A future's is its forward rate."""
    return 1 - quote.price / 100 - quote.convexity if isinstance(quote, FutureQuote) else quote.rate


def bootstrap(
    form: QuotedCurve, index: RateIndex, discount: Curve | None, columns: Array, loc: Loc
) -> tuple[Curve, list[Repriced]]:
    """The curve that reprices its quotes, and those quotes repriced. With no `discount`, it discounts them itself.

    Newton's method solves for all the nodes at once, which a cubic needs.
    columns: [quote, market's quote], 1 where each of these quotes stands among all the market's curve quotes.
    """
    method_loc = (*loc, "smith_wilson")
    loc = (*loc, "quotes")
    par_rates = ParRates(form.quotes, replace(index, curve_number=0), loc)
    market = np.array([quoted_rate(quote) for quote in form.quotes])
    order = np.argsort(par_rates.nodes, kind="stable")
    knots = np.concatenate([[0.0], par_rates.nodes[order]])
    is_repeated = np.diff(knots)[1:] < SAME_TIME
    if is_repeated.any():
        k = int(is_repeated.argmax())
        msg = f"This and quote {order[k]} both end on {index.clock.shown(knots[k + 1])}. Keep one of them."
        raise InputError((*loc, int(order[k + 1])), msg)

    given_discount = discount
    if discount is not None and discount.jacobian_to_quotes is not None:
        discount = replace(discount, logs=leaf(discount.logs))
    logs = -knots * np.concatenate([[0.0], np.log1p(market[order])])
    interpolation: str | WilsonMethod = form.interpolation
    if form.smith_wilson is not None:
        interpolation = wilson_method(form.smith_wilson, _cash_flows(par_rates, market), index.clock, method_loc)
        # From a rough start, the far end could pass through negative discount factors on the way.
        plain = form.model_copy(update={"smith_wilson": None})
        logs = bootstrap(plain, index, given_discount, columns, loc[:-1])[0].logs
    for _ in watched(range(_STEPS)):
        curve = Curve(knots, leaf(logs), interpolation)
        with reserving(8 * _TABLES * par_rates.period_count * len(market), loc, "Use fewer quotes, or shorter ones."):
            rates, jacobian_to_nodes, through_discount = _linearised(par_rates, curve, discount)
        misses = market - rates
        if not np.isfinite(jacobian_to_nodes).all() or np.linalg.cond(jacobian_to_nodes) > _WORST_CONDITION:
            break
        inverse = np.vstack([np.zeros_like(market), np.linalg.inv(jacobian_to_nodes)])  # today's node stays at 0
        if np.abs(misses).max() <= _TOLERANCE / min(knots[1], 1.0):
            rows = zip(form.quotes, par_rates.nodes.tolist(), market.tolist(), rates.tolist(), strict=True)
            jacobian_to_quotes = inverse @ (columns - through_discount)
            return Curve(knots, logs, interpolation, jacobian_to_quotes), [Repriced(*row) for row in rows]
        step = inverse @ misses
        logs = logs + step * min(1.0, _LARGEST_STEP / np.abs(step).max())
    worst = int(np.nan_to_num(np.abs(misses), nan=np.inf).argmax())
    msg = f"No curve gives the rate {market[worst]:g} here together with the other quotes. Check it and its neighbours."
    raise InputError((*loc, worst), msg, "cannot_fit")


def _cash_flows(par_rates: ParRates, rates: Array) -> CashFlows:
    """Each quote as a loan at its rate: 1 is lent at its start, earns the fixed leg, and is repaid at its end."""
    periods, quotes = par_rates.fixed_periods
    is_first = np.append(True, np.diff(quotes) > 0)
    is_last = np.append(np.diff(quotes) > 0, True)
    times = np.concatenate([np.maximum(periods.starts[is_first], 0.0), periods.payments])
    amounts = np.concatenate([-np.ones(len(rates)), rates[quotes] * periods.accruals + is_last])
    dates, rows = np.unique(times, return_inverse=True)
    table = np.zeros((len(dates), len(rates)))
    np.add.at(table, (rows, np.concatenate([quotes[is_first], quotes])), amounts)
    return CashFlows(dates, table)


class _Linearised(NamedTuple):
    """The quotes' rates on a trial curve, with their derivatives.

    jacobian_to_nodes: [quote, node after today]. through_discount: [quote, market's quote], by way of the discount
    curve alone; 0 if that has no quotes.
    """

    rates: Array
    jacobian_to_nodes: Array
    through_discount: Array | float


def _linearised(par_rates: ParRates, curve: Curve, discount: Curve | None) -> _Linearised:
    with np.errstate(all="ignore"):
        rates = par_rates(Curves(curve, discount or curve))
        seeds = [(rates, np.eye(len(rates)))]
        if discount is None or discount.jacobian_to_quotes is None:
            (to_nodes,) = gradients(seeds, [curve.logs])
            return _Linearised(value_of(rates), to_nodes[:, 1:], 0.0)
        to_nodes, to_discount_nodes = gradients(seeds, [curve.logs, discount.logs])
        return _Linearised(value_of(rates), to_nodes[:, 1:], to_discount_nodes @ discount.jacobian_to_quotes)
