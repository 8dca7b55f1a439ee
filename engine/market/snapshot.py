"""Today's index and curves, from any of their forms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from engine.arrays import Array
from engine.market.bootstrap import Repriced, bootstrap
from engine.market.collateral import CollateralCurve
from engine.market.currencies import currency_loc, exchange_quote_labels, join_currencies
from engine.market.curve import Curve, Curves
from engine.market.index import RateIndex, market_index, resolve_index
from engine.market.smith_wilson import CashFlows, wilson_method
from engine.market.times import SAME_TIME, Clock, check_length
from schemas import curves as forms
from schemas.base import InputError, Loc, Notice
from schemas.market import Market, RatesSnapshot
from schemas.model import ModelDocument

_PAYMENTS_A_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4}
_QUIET_EXTRAPOLATION = 1.0  # years
# Continuous rates. Beyond these, the units are wrong.
_LOWEST_FORWARD = -0.7
_HIGHEST_FORWARD = 2.0


@dataclass(frozen=True)
class Snapshot:
    """Today's index and curves.

    repriced: the quotes of `curve` and `discount_curve`, by that field. other_repriced: those of `other_indices`, by
    each one's place in that list. Together, in that order, they are the columns of each curve's `jacobian_to_quotes`.
    ends: each curve's last node, by the path to it within the market. A flat curve has none, nor has one that
    leads on to an ultimate forward rate.
    others: those of the market's `other_currencies`, whose discount curves are for collateral in this currency.
    exchange_quotes: the name of each quote of their exchange rates, and the path to it.
    unjoined: where there are several currencies, this one as it was before they were joined.
    collateral: how the exchange rate's quotes made this currency's discount curve, if they did.
    """

    index: RateIndex
    curves: Curves
    repriced: dict[str, list[Repriced]]
    other_repriced: dict[int, list[Repriced]]
    ends: dict[Loc, float]
    loc: Loc
    notices: list[Notice]
    others: tuple["Snapshot", ...] = ()
    exchange_quotes: Sequence[tuple[str, Loc]] = ()
    unjoined: "Snapshot | None" = None
    collateral: CollateralCurve | None = None

    @property
    def currencies(self) -> tuple["Snapshot", ...]:
        """Each currency's, by its number."""
        return self, *self.others

    @property
    def alone(self) -> "Snapshot":
        """This currency as a market with no others, which is what its volatility is fitted on."""
        return self.unjoined or self

    def warnings(self, horizon: float) -> list[Notice]:
        """What a user should know before relying on this market as far out as the horizon."""
        shown = self.index.clock.shown
        warnings = self.notices + self.index.clock.calendar_warnings(horizon, (*self.loc, "index"))
        for path, end in self.ends.items():
            if horizon > end + _QUIET_EXTRAPOLATION + SAME_TIME:
                msg = f"The curve ends at {shown(end)}, and its last forward rate is extrapolated to {shown(horizon)}."
                warnings.append(Notice(type="curve_extrapolated", msg=msg, loc=[*self.loc, *path]))
        return warnings

    def quote_labels(self) -> list[tuple[str, Loc]]:
        """The name of each curve quote and the path to it, in the order of the Jacobians' columns."""
        names = list(self.index.others)
        groups: list[tuple[str, Loc, list[Repriced]]] = [
            ("" if name == "curve" else "discount ", (name,), rows) for name, rows in self.repriced.items()
        ]
        groups += [(f"{names[k]} ", ("other_indices", k, "curve"), rows) for k, rows in self.other_repriced.items()]
        code = f"{self.index.currency} " if self.index.exchange else ""
        labels: list[tuple[str, Loc]] = [
            (code + prefix + row.label, (*self.loc, *path, "quotes", k))
            for prefix, path, rows in groups
            for k, row in enumerate(rows)
        ]
        return [*labels, *(label for other in self.others for label in other.quote_labels()), *self.exchange_quotes]


def resolve_snapshot(given: RatesSnapshot, loc: Loc) -> Snapshot:
    """The indices and the curves of a market or a model document, which is at `loc`."""
    if not (isinstance(given, Market | ModelDocument) and given.other_currencies):
        return _resolve_currency(given, loc)
    alone = [_resolve_currency(each, currency_loc(loc, k)) for k, each in enumerate(given.each_alone())]
    quoted = [other.fx for other in given.other_currencies]
    quote_counts = [len(each.quote_labels()) for each in alone]
    joined = join_currencies([each.index for each in alone], [each.curves for each in alone], quote_counts, quoted, loc)
    snapshots = []
    for own, (index, curves, collateral, notices) in zip(alone, joined, strict=True):
        ends = dict(own.ends)
        if collateral:
            _check_forwards(curves.discount, collateral.locs, index.clock)
            ends["fx",] = float(curves.discount.knots[-1])
        joined_own = replace(own, index=index, curves=curves, ends=ends, notices=own.notices + notices)
        snapshots.append(replace(joined_own, unjoined=own, collateral=collateral))
    return replace(snapshots[0], others=tuple(snapshots[1:]), exchange_quotes=exchange_quote_labels(quoted, loc))


def _resolve_currency(given: RatesSnapshot, loc: Loc) -> Snapshot:
    index, notices = market_index(given, loc)
    own_path = ("curve",)
    discount_path = ("discount_curve",)
    other_paths = [("other_indices", k, "curve") for k in range(len(index.others))]
    builder = _CurveBuilder(given, loc)
    if given.discount_curve is None:
        projection = discount = builder.build(own_path, index, None)
    else:
        conventions = given.discount_curve.index
        discount_index = index
        if conventions is not None:
            discount_index = resolve_index(conventions, given.valuation_date, (*loc, *discount_path))
        discount = builder.build(discount_path, discount_index, None)
        projection = builder.build(own_path, index, discount)
    others = tuple(
        builder.build(path, other, discount) for path, other in zip(other_paths, index.others.values(), strict=True)
    )
    repriced = builder.repriced
    return Snapshot(
        index=index,
        curves=Curves(projection, discount, others=others),
        repriced={path[0]: repriced[path] for path in (own_path, discount_path) if path in repriced},
        other_repriced={k: repriced[path] for k, path in enumerate(other_paths) if path in repriced},
        ends=builder.ends,
        loc=loc,
        notices=notices,
    )


class _CurveBuilder:
    """Builds a market's curves one at a time, and collects their `repriced` quotes and `ends` by the path to each."""

    def __init__(self, given: RatesSnapshot, loc: Loc) -> None:
        self._loc = loc
        self._forms: dict[Loc, forms.Curve] = {("curve",): given.curve}
        if given.discount_curve is not None:
            self._forms["discount_curve",] = given.discount_curve
        for k, other in enumerate(given.other_indices or []):
            self._forms["other_indices", k, "curve"] = other.curve
        quote_counts = [len(form.quotes) if isinstance(form, forms.QuotedCurve) else 0 for form in self._forms.values()]
        self._first_columns = dict(zip(self._forms, accumulate(quote_counts, initial=0), strict=False))
        self._column_count = sum(quote_counts)
        self.repriced: dict[Loc, list[Repriced]] = {}
        self.ends: dict[Loc, float] = {}

    def build(self, path: Loc, index: RateIndex, discount: Curve | None) -> Curve:
        """The curve at that path, whose quotes are on `index`. With no `discount`, it discounts them itself."""
        form = self._forms[path]
        loc = (*self._loc, *path)
        if form.index is not None and path != ("discount_curve",):
            whose = "the market's own index" if path == ("curve",) else "the index beside it"
            raise InputError((*loc, "index"), f"This curve projects {whose}. Remove this one.")
        if isinstance(form, forms.FlatCurve):
            rate = float(_continuous(np.array(form.rate), form.compounding))
            return Curve(np.array([0.0, 1.0]), np.array([0.0, -rate]), "log_linear")
        if isinstance(form, forms.QuotedCurve):
            columns = np.eye(len(form.quotes), self._column_count, self._first_columns[path])
            curve, self.repriced[path] = bootstrap(form, index, discount, columns, loc)
            by_maturity = np.argsort([row.maturity for row in self.repriced[path]]).tolist()
            _check_forwards(curve, [(*loc, "quotes", k) for k in by_maturity], index.clock)
        else:
            curve = _through_points(form, index.clock, loc)
        if form.smith_wilson is None:
            self.ends[path] = float(curve.knots[-1])
        return curve


def _continuous(rates: Array, compounding: str) -> Array:
    if compounding == "continuous":
        return rates
    payments = _PAYMENTS_A_YEAR[compounding]
    return payments * np.log1p(rates / payments)


def _through_points(
    form: forms.ZeroRateCurve | forms.DiscountCurve | forms.ForwardCurve, clock: Clock, loc: Loc
) -> Curve:
    times = clock.increasing(form.times, (*loc, "times"))
    has_today = times[0] < SAME_TIME
    if times[0] < 0:
        raise InputError((*loc, "times", 0), f"{form.times[0]} is before the valuation date. Drop that point.")
    if has_today and len(times) == 1:
        raise InputError((*loc, "times"), "The only time is 0. Give at least one later point.")
    field = "values" if isinstance(form, forms.DiscountCurve) else "rates"
    if isinstance(form, forms.ForwardCurve):
        if not has_today:
            raise InputError((*loc, "times", 0), f"The times of forwards start at 0, not {form.times[0]}.")
        check_length(form.rates, len(times) - 1, "one between each two times", (*loc, field))
        growth = np.diff(times) * form.rates
        if (growth <= -1).any():
            k = int((growth <= -1).argmax())
            raise InputError((*loc, field, k), f"{form.rates[k]:g} loses more than everything. Rates are decimals.")
        logs = np.concatenate([[0.0], -np.cumsum(np.log1p(growth))])
    elif isinstance(form, forms.ZeroRateCurve):
        check_length(form.rates, len(times), "one for each time", (*loc, field))
        logs = -_continuous(np.array(form.rates), form.compounding) * times
    else:
        check_length(form.values, len(times), "one for each time", (*loc, field))
        logs = np.log(form.values)
        if has_today and abs(logs[0]) > 1e-9:
            raise InputError((*loc, field, 0), f"Today's discount factor is 1, not {form.values[0]:g}.")

    skipped = int(has_today)
    curve = Curve(np.append(0.0, times[skipped:]), np.append(0.0, logs[skipped:]), form.interpolation)
    first = 0 if isinstance(form, forms.ForwardCurve) else skipped
    _check_forwards(curve, [(*loc, field, first + k) for k in range(len(curve.knots) - 1)], clock)
    if form.smith_wilson is None:
        return curve
    zero_bonds = CashFlows(curve.knots[1:], np.eye(len(curve.knots) - 1))
    return replace(curve, interpolation=wilson_method(form.smith_wilson, zero_bonds, clock, (*loc, "smith_wilson")))


def _check_forwards(curve: Curve, locs: list[Loc], clock: Clock) -> None:
    """Refuses a forward rate that no market has. locs: the path to what set each knot after the first."""
    forwards = -np.diff(curve.logs) / np.diff(curve.knots)
    is_absurd = (forwards < _LOWEST_FORWARD) | (forwards > _HIGHEST_FORWARD)
    if is_absurd.any():
        k = int(is_absurd.argmax())
        raise InputError(
            locs[k],
            f"This implies a forward rate of {forwards[k]:.0%} from {clock.shown(curve.knots[k])} to "
            f"{clock.shown(curve.knots[k + 1])}. "
            "Check the value and its units: rates and discount factors are decimals.",
        )
