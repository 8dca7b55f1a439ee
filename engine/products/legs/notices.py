"""Warnings about how a deal's legs were written."""

from collections.abc import Sequence

import numpy as np

from engine.market.legs import differs_from_tenor
from engine.market.times import years
from engine.products.coupons.parser import parse_formula
from engine.products.legs.schedule import Strip
from schemas import legs as forms
from schemas.base import Notice


def leg_warnings(strips: Sequence[Strip]) -> list[Notice]:
    """Doubts about how the legs were written: a rate of another tenor, an unused field, or unknown holidays."""
    warnings = []
    for strip in strips:
        terms = strip.terms
        if terms.calendar is not None or strip.index.curve_number:
            warnings += strip.dates.clock.calendar_warnings(strip.periods.ends[-1], strip.loc)
        if isinstance(terms, forms.IndexLeg) and not strip.index.is_overnight and strip.index.clock.is_dated:
            warnings += _tenor_warnings(strip, terms)
        if not isinstance(terms, forms.FormulaLeg) or terms.initial is None:
            continue
        if not parse_formula(terms.coupon, strip.source.at("coupon")).uses("previous"):
            msg = "The coupon does not use `previous`, so `initial` changes nothing."
            warnings.append(Notice(type="initial_unused", msg=msg, loc=list(strip.source.at("initial"))))
    return warnings


def _tenor_warnings(strip: Strip, terms: forms.IndexLeg) -> list[Notice]:
    """A warning if a leg's term rates are not as long as its index, whose fixings they take."""
    index = strip.index
    rate_tenor = getattr(terms, "rate_tenor", None)
    length = rate_tenor or strip.dates.frequency
    if length == index.tenor or getattr(terms, "cms", None) or not len(strip.live):
        return []
    lengths = np.array([years(length)]) if length else strip.live.ends - strip.live.starts
    if differs_from_tenor(lengths, index).mean() <= 0.5:
        return []
    if rate_tenor:
        if not index.is_past(index.clock.fixing_times(strip.live.starts[:1])[0]):
            return []
        msg = f"The {rate_tenor} rates that are already fixed are taken from the fixings of the {index.tenor} index."
    else:
        if not _reads_index_each_period(strip, terms):
            return []
        msg = (
            f"These periods are not as long as the index, but each takes its {index.tenor} rate. The convexity of that "
            f"is left out, unless a leg gives `rate_tenor: {index.tenor}`."
        )
    msg += " For a rate of another tenor, add its index to `other_indices`, and name it in `index`."
    return [Notice(type="tenor_mismatch", msg=msg, loc=list(strip.loc))]


def _reads_index_each_period(strip: Strip, terms: forms.IndexLeg) -> bool:
    if isinstance(terms, forms.FormulaLeg):
        nodes = parse_formula(terms.coupon, strip.source.at("coupon")).walk()
        return any(node.kind in ("rate", "previous_rate") and not is_daily for node, is_daily in nodes)
    has_own_rate = len(strip.periods) == 1 and (terms.first_period or terms.last_period or terms.first_rate is not None)
    return not (has_own_rate or getattr(terms, "reset_frequency", None))
