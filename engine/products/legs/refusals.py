"""Refuses the terms of a leg that cannot apply to the rates which it observes."""

from engine.arrays import Array
from engine.market.times import LONGEST_ROLL, SAME_TIME
from engine.products.legs.schedule import Strip
from schemas.base import InputError


def refuse_fields(strip: Strip, names: tuple[str, ...], reason: str) -> None:
    """Refuses the first of the leg's fields of those names that is set."""
    for name in names:
        value = getattr(strip.terms, name)
        if value or isinstance(value, float):
            raise InputError(strip.source.at(name), f"{reason}, so it has no {name}. Remove it.")


def refuse_averaging(strip: Strip, reason: str) -> None:
    """Refuses an average on a leg that has no run of fixings."""
    if getattr(strip.terms, "averaging", None) in ("arithmetic", "unweighted"):
        raise InputError(strip.source.at("averaging"), f"{reason}, so there is nothing to average. Remove this.")


def refuse_early_payment(strip: Strip, field: str) -> None:
    """Refuses a field that would pay an overnight rate before it is known."""
    msg = "On an overnight index this would pay before its rate is known. Remove it."
    raise InputError(strip.source.at(field), msg)


def check_known_when_paid(strip: Strip, last_fixings: Array) -> None:
    """Refuses a payment that comes before its rate is known. last_fixings: [priced period].

    An overnight rate may be paid a few days before its period's end, as happens when a payment is rolled back.
    """
    live = strip.live
    is_early = live.payments < last_fixings - (LONGEST_ROLL if strip.index.is_overnight else SAME_TIME)
    is_early &= last_fixings > 0  # a known rate's is 0, and the period of a compounding leg may have ended before that
    if is_early.any():
        row = int(is_early.argmax())
        shown = strip.index.clock.shown
        terms = strip.terms
        field = "payment_dates" if terms.payment_dates else "pay_at" if terms.pay_at == "start" else "payment_lag"
        msg = (
            f"This pays on {shown(live.payments[row])}, before its rate is known on {shown(last_fixings[row])}. "
            "Pay later."
        )
        raise InputError(strip.source.at(field), msg)
