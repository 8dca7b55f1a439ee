"""What a header says: the name of its column, and the unit of its values."""

import re
import unicodedata
from dataclasses import dataclass, replace

from service.inputs.sheets import numbers
from service.inputs.sheets.options import Units

_RATE_UNIT = re.compile(
    r"[(\[]?(?:\bin )?(%|(?<![a-z])(?:percent|per cent|pct|bps?|basis points?|decimals?)\b)"
    r"(?: ?(?:p\.? ?a\.?|per annum|per year|/ ?y(?:ea)?r))?[)\]]?\s*$"
)
# Outside brackets only a plural is a unit, so that `Roll day` keeps its name.
_TIME_UNIT = re.compile(
    r"(?:[ _]*[(\[](?:in )?(?=[a-z]+[)\]])|[ _]+(?:in[ _])?(?=[a-z]+s$))(days?|weeks?|months?|years?|yrs?|[dwy])[)\]]?$"
)
_MULTIPLE = re.compile(rf"(?:[ _]*[(\[]|[ _]+)(?:in )?(?:[$€£] ?)?({'|'.join(numbers.MULTIPLES)})[)\]]?$")
_CODES = "usd|eur|gbp|jpy|chf|cad|aud|sek|nok"
_CURRENCY = re.compile(rf"[ _]*[(\[]?(?:(?<=[ _(\[])(?:{_CODES})|[$€£])[)\]]?$")
_CURRENCY_MARK = re.compile(rf"(?<![a-z])(?:{_CODES})(?![a-z])|[$€£]")
_CAMEL_CASE = re.compile(r"(?<=[a-z]{2})(?=[A-Z][a-z]|ID$)")


@dataclass(frozen=True)
class Heading:
    """A header's meaning. `Fixed rate (%)` has the name fixed_rate and the units percent."""

    name: str
    units: Units | None = None
    time_unit: str | None = None  # D, W, M or Y, as in `Term (days)`
    power_of_ten: int = 0  # 6 in `Notional (mm)`
    currency: str | None = None  # a code or a sign, as in `Notional (EUR)`


def heading(text: str) -> Heading:
    """Splits a header into its name, in lower case with underscores, and any unit at its end."""
    text = _CAMEL_CASE.sub(" ", unicodedata.normalize("NFKC", text[:200])).lower()
    mark = _CURRENCY_MARK.search(text)
    return replace(_with_unit(text), currency=mark[0].upper()) if mark else _with_unit(text)


def _with_unit(text: str) -> Heading:
    if match := _RATE_UNIT.search(text):
        return Heading(_name(text[: match.start()]), units=numbers.units_named(match[1]))
    if match := _TIME_UNIT.search(text):
        return Heading(_name(text[: match.start()]), time_unit=match[1][0].upper())
    if match := _MULTIPLE.search(text):
        time_unit = "M" if match[1] == "m" else None  # months over a time, and millions over an amount
        return Heading(_name(text[: match.start()]), time_unit=time_unit, power_of_ten=numbers.MULTIPLES[match[1]])
    return Heading(_name(text))


def _name(text: str) -> str:
    """A dot between letters stays, since it joins a deal's field to one within it."""
    text = _CURRENCY.sub("", text.strip()).replace("#", " no")
    return re.sub(r"(?:[^\w.€&]|_|\.(?![a-z]))+", "_", text).strip("_")
