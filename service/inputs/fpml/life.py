"""Whether a trade still stands as it is written: a message may end or change it, and a header may say that it has."""

import re

from service.inputs.fpml.document import Element

# A message can carry one of these beside a trade, and a clearing house may put one in the trade's header.
_EVENTS = (
    "amendment", "increase", "termination", "novation", "optionExercise", "optionExpiry", "optionEvent", "withdrawal",
    "change", "deClear", "tradeMaturity", "terminatingEvent",
)  # fmt: skip
_UNDONE_MESSAGES = ("Retracted", "Refused", "Rejected", "Cancelled")
# FpML has no status of its own for a trade. Clearing houses and booking systems add one, under one of these names.
_OWN_STATUS = ("status", "tradestatus", "tradestate", "state")
_LIVE = re.compile(
    r"live|active|open|new|booked|verified|validated|(un)?confirmed|(un)?cleared|done|amended|accepted|approved"
    r"|affirmed|alleged|(un|mis)?matched|registered|received|submitted|executed|pending",
    re.IGNORECASE,
)
# These say how a process such as clearing or reporting has gone, in words of their own, of which some end the trade.
_OTHER_STATUS = re.compile(r".*status|actiontype|eventtype", re.IGNORECASE)
_ENDED = re.compile(
    r"terminat|cancel|void|reject|withdraw|expir|matur|novated|compressed|netted|de.?clear|exercised|error"
    r"|^(term|eror|etrm|canc)$",  # the codes of trade repositories
    re.IGNORECASE,
)
_PEOPLE = ("party", "account")  # whose `state` is a part of an address


def check_message(root: Element) -> None:
    """Refuses a message that takes a trade back, or that carries an event in its life."""
    if root.local_name.endswith(_UNDONE_MESSAGES):
        raise root.error("takes back or turns down an earlier message. Give the trade as it now stands.")
    for element in root.walk(stop_at=("trade", *_PEOPLE)):
        _check(element, is_trades_own=False)


def check_live(trade: Element) -> None:
    """Refuses a trade whose header says that it has ended, or gives a status that is not known to be live."""
    for header in trade.children:
        if header.local_name in ("tradeHeader", "approvals"):
            for element in header.walk():
                _check(element, is_trades_own=header.local_name == "tradeHeader")


def _check(element: Element, is_trades_own: bool) -> None:
    name = element.local_name
    if name in _EVENTS:
        raise element.error("is an event in a trade's life, which is not supported. Give the trade as it now stands.")
    is_own_status = name.lower() in _OWN_STATUS
    cure = "Leave the trade out; or if it is live, take this element out."
    if (is_own_status or _OTHER_STATUS.fullmatch(name)) and _ENDED.search(element.text):
        raise element.error(f"says that the trade no longer stands. {cure}")
    if is_own_status and is_trades_own and element.text and not _LIVE.fullmatch(element.text):
        raise element.error(f"is not a status that is known to be live. {cure}")
