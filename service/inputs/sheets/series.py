"""The tenor that a series of rates is for, as central banks and terminals name their series."""

import re

from service.inputs.sheets import times

_OVERNIGHT = re.compile(r"on|o/n|overnight|sofrrate( index)?")
_FRED = re.compile(r"(?:dgs|dswp|sven[py]y?)0?([0-9]{1,2})(mo)?")  # DGS10 and DGS3MO; SVENY10 is the Board's
# A Bloomberg swap ticker ends in years, then a letter for months (A is 1), or Z for weeks: USOSFR1F is 18 months.
_BLOOMBERG = re.compile(
    r"(?:usosfr|usso|ussw|usswap|eeswe|eusa|euswe|bpsws|bpsw|jyso|sfsnt|cdso|adso)([0-9]{1,2})?([a-kz])?"
    r"(?: [a-z]{3,4})?(?: curncy)?"
)
_HALF_MONTH = re.compile(r"([0-9])\.5 ?(?:m|mo|months?)")  # the US Treasury's six-week bill
_UNIT = r"(?:d|days?|w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?)"
_TENOR_WITHIN = re.compile(
    rf"(?<![0-9.])([0-9]{{1,2}}[- ]?y(?:ears?)? ?[0-9]{{1,2}}[- ]?m(?:onths?)?|[0-9]{{1,3}}[- ]?{_UNIT})(?![a-z0-9])"
)
_PAIR_WITHIN = re.compile(r"(?<![0-9.])[0-9]{1,2}[wmy] ?[x\u00d7]? ?[0-9]{1,2}y(?![a-z0-9])")
# The ECB's keys end in the kind of rate and its tenor. Its titles hold other lengths of time too.
_ECB = re.compile(r"(?<![a-z])(?:sr|py|if)_([0-9]{1,2}y(?:[0-9]{1,2}m)?|[0-9]{1,2}m)(?![a-z0-9])")
_FORWARD = re.compile(r"forward|(?<![a-z])(fwd|if_[0-9])")
_ZERO = re.compile(r"(?<![a-z])(zero|spot|sr_[0-9]|sveny)")


def series_label(text: str) -> str | None:
    """A tenor such as 10Y or ON, or a swaption's expiry and tenor such as 1Yx5Y. None if the text names neither."""
    text = " ".join(text[:300].lower().split())
    if _OVERNIGHT.fullmatch(text):
        return "ON"
    if match := _ECB.search(text):
        return times.tenor(match[1])
    if match := _HALF_MONTH.fullmatch(text):
        return f"{30 * int(match[1]) + 15}D"
    if match := _FRED.fullmatch(text):
        return f"{match[1]}{'M' if match[2] else 'Y'}"
    if (match := _BLOOMBERG.fullmatch(text)) and any(match.groups()):
        return _bloomberg_tenor(int(match[1] or 0), match[2])
    within = _PAIR_WITHIN.search(text)
    if pair := times.expiry_and_tenor(within[0] if within else text):
        return "x".join(pair)
    if tenor := times.tenor(text):
        return tenor
    tenors = {times.tenor(_shortened(found)) for found in _TENOR_WITHIN.findall(text)}
    return tenors.pop() if len(tenors) == 1 else None


def is_forward_rate(text: str) -> bool:
    """Whether a series' name says that it is of forward rates."""
    return bool(_FORWARD.search(text[:300].lower()))


def is_zero_rate(text: str) -> bool:
    """Whether a series' name says that it is of zero rates."""
    return bool(_ZERO.search(text[:300].lower()))


def _bloomberg_tenor(count: int, letter: str | None) -> str:
    if letter is None:
        return f"{count}Y"
    return f"{count}W" if letter == "z" else f"{12 * count + ord(letter) - ord('a') + 1}M"


def _shortened(text: str) -> str:
    """`1-year 6-month` as 1y6m."""
    return re.sub(r"[- ]?([a-z])[a-z]* ?", r"\1", text)
