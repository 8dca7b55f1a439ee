"""A netting set's exposure on each path: its deals' values, netted, less the collateral held.

A regressed value decides whether a path is exposed, but the amount that is averaged has the path's realised payments in
its place. That removes the regression's error from the expected exposure to first order.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.payoffs.currencies import joint_curve
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.pricing.exposure.collateral import Margin
from engine.pricing.exposure.currencies import in_base, linear_parts
from engine.pricing.exposure.holdings import TaggedLeg, replicating_holdings
from engine.pricing.exposure.linear import holding_values
from engine.pricing.exposure.nonlinear_deals import NonlinearDeals
from engine.pricing.exposure.recording import DealFits
from engine.pricing.exposure.schedule import Dates
from engine.pricing.exposure.sets import NettingSet
from engine.pricing.paths.bonds import cash_unit
from engine.products.product import Product
from engine.watch import watched


class _DealValue(NamedTuple):
    """A nonlinear deal's exact and regressed values in the state's units, and the latter's deflated payments."""

    exact: Expression
    regressed: Expression
    realised: Expression


class _SetValue(NamedTuple):
    """A set's value in money, and its realised payments less their regressed value, deflated."""

    money: Expression
    surprise: Expression


class DateExposure(NamedTuple):
    """The exposure on one date, on each path, as a multiple of the set's size.

    net_value: V, in money. positive and negative: deflated amounts whose means are the discounted EPE and ENE.
    """

    net_value: Expression
    positive: Expression
    negative: Expression
    margin: Margin


class ShareTerms(NamedTuple):
    """Amounts whose means give the deals' shares of the CVA.

    value_weights: by valuation time, what multiplies a linear deal's value then. deals: each other deal's share.
    """

    value_weights: dict[int, Expression]
    deals: dict[int, Expression]


class SetOnPaths:
    """A netting set's exposure at its valuation times, on the paths of its nonlinear `deals`.

    holdings: for each currency, those of its linear products, tagged by their numbers in the book.
    nonlinear: the other products, by theirs.
    """

    def __init__(
        self, netting_set: NettingSet, products: Sequence[Product], deals: NonlinearDeals, fits: Mapping[int, DealFits]
    ) -> None:
        self.netting_set = netting_set
        self.state = state = deals.state
        members = netting_set.members
        times = netting_set.schedule.times
        self.nonlinear = {number: deals[number] for number in watched(members) if number in deals.terms}
        legs: dict[int, list[TaggedLeg]] = defaultdict(list)
        for number in watched(members, 64):
            for currency, own in linear_parts(products[number]) or ():
                legs[currency] += [TaggedLeg(leg, number) for leg in own]
        size, pools_fixings = netting_set.size, netting_set.pools_fixings
        self.holdings = {
            currency: replicating_holdings(state.model.currencies[currency], own, times, size, pools_fixings)
            for currency, own in legs.items()
        }
        self._fits = fits
        self._times: list[float] = times.tolist()
        self._weights = {number: products[number].size / netting_set.size for number in self.nonlinear}
        self._linear_values = [state.zero] * len(times)
        for currency, holdings in self.holdings.items():
            curve = joint_curve(state, currency)
            for k, values in enumerate(holding_values(curve, holdings, np.zeros_like(holdings.tags), self._times)):
                self._linear_values[k] += in_base(curve, values.get(0, state.zero), self._times[k])
        self._exact_values = {
            number: deal.exact_values(netting_set.pools_fixings) for number, deal in self.nonlinear.items()
        }
        self._deal_values: dict[int, dict[int, _DealValue]] = {}
        self._totals: dict[int, _SetValue] = {}
        self._exposures: dict[Dates, list[DateExposure]] = {}

    def exposures(self, dates: Dates) -> list[DateExposure]:
        """The exposure on each of those dates. There is one margin call for each."""
        if dates not in self._exposures:
            agreement = self.netting_set.agreement
            margins = [Margin(*[self.state.zero] * 3)] * len(dates.calls)
            if agreement.has_calls:
                margins = agreement.margins(self._total(0).money, [self._total(k).money for k in watched(dates.calls)])
            self._exposures[dates] = [
                self._exposure(*each) for each in zip(watched(dates.numbers), margins, strict=True)
            ]
        return self._exposures[dates]

    def share_terms(self, loss_weights: Array) -> ShareTerms:
        """Splits the sum over the nodes of loss_weights times the discounted EPE between the deals, as Euler did.

        A deal's share is the mean of its own value where the set is exposed. The collateral is taken off the deals in
        proportion to their values at the margin call (Pykhtin and Rosen, 2010).
        """
        state = self.state
        nodes = self.netting_set.schedule.nodes
        value_weights: dict[int, Expression] = {}
        surprise_weights: dict[int, Expression] = {}
        for exposure, k, call, loss in zip(self.exposures(nodes), *nodes, loss_weights.tolist(), strict=True):
            weight = exposure.net_value.is_positive(smooth=False).affine(loss)
            deflated_weight = weight * state.deflator(self._times[k])
            value_weights[k] = value_weights.get(k, state.zero) + deflated_weight
            if self.nonlinear:
                surprise_weights[k] = surprise_weights.get(k, state.zero) + weight * ~exposure.margin.responds
            if exposure.margin.covered.value != 0:
                covered = exposure.margin.covered * deflated_weight * (self._unit(k) / self._unit(call))
                value_weights[call] = value_weights.get(call, state.zero) - covered
        deal_shares = dict.fromkeys(self.nonlinear, state.zero)
        for k in watched(sorted(value_weights) if deal_shares else ()):
            realised_weight = surprise_weights.get(k, state.zero)
            regressed_weight = state.zero  # with no collateral, the realised payments take its place entirely
            if self.netting_set.agreement.has_calls:
                regressed_weight = value_weights[k] - realised_weight * state.deflator(self._times[k])
            for number, value in self._deal_values[k].items():
                for weight, part in zip((value_weights[k], regressed_weight, realised_weight), value, strict=True):
                    deal_shares[number] = deal_shares[number].plus(self._weights[number], weight * part)
        return ShareTerms(value_weights, deal_shares)

    def _exposure(self, k: int, margin: Margin) -> DateExposure:
        state = self.state
        value, surprise = self._total(k)
        net_value = value - (margin.balance + self.netting_set.agreement.independent_amount)
        amount = net_value * state.shared(_money_deflator, self._times[k])
        # Where the collateral follows the regressed value, the regression's error cancels by itself.
        if surprise.value == 0:
            positive = amount.at_least(0.0)
        else:
            amount += ~margin.responds * surprise
            positive = net_value.is_positive(smooth=False) * amount
        return DateExposure(net_value, positive, positive - amount, margin)

    def _unit(self, k: int) -> Expression:
        return self.state.shared(cash_unit, self._times[k])

    def _total(self, k: int) -> _SetValue:
        """The whole set at valuation time k."""
        if k not in self._totals:
            state = self.state
            value = self._linear_values[k]
            surprise = state.zero
            values = self._deal_values[k] = {number: self._deal(number, k) for number in self.nonlinear}
            if values:
                weights = list(self._weights.values())
                exact, regressed, realised = (
                    _weighted_sum(parts, weights) for parts in zip(*values.values(), strict=True)
                )
                value += exact + regressed
                surprise = realised - regressed * state.deflator(self._times[k])
            self._totals[k] = _SetValue(value / self._unit(k), surprise)
        return self._totals[k]

    def _deal(self, number: int, k: int) -> _DealValue:
        regressed = realised = self.state.zero
        deal = self.nonlinear[number]
        for remainder in deal.remainders[k]:
            regressed += remainder.is_live * self._fits[number][k][remainder.group].value(remainder.regressors)
            realised += remainder.realised
        return _DealValue(self._exact_values[number][k], in_base(deal.curve, regressed, self._times[k]), realised)


def _weighted_sum(values: Sequence[Expression], weights: Sequence[float]) -> Expression:
    """One instruction for many terms, which one or two do not repay."""
    graph = values[0].graph
    return graph.total(values, weights) if len(values) < 3 else graph.fitted_sum(values, weights)


def _money_deflator(state: CurveState, time: float) -> Expression:
    """What turns money at that time into an amount whose mean is its price."""
    return state.deflator(time) * state.shared(cash_unit, time)
