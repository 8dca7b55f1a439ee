"""ISDA's floating rate options, as the indices of a market."""

import re
from dataclasses import dataclass
from typing import Any

from schemas.index import is_known_index
from service.inputs.fpml import dates
from service.inputs.fpml.document import Element
from service.inputs.fpml.trade import Trade

_OVERNIGHT = {
    "USD-SOFR": "USD-SOFR",
    "USD-Federal Funds": "USD-FEDFUNDS",
    "USD-Federal Funds-H.15": "USD-FEDFUNDS",
    "EUR-EuroSTR": "EUR-ESTR",
    "EUR-ESTR": "EUR-ESTR",
    "EUR-EONIA": "EUR-EONIA",
    "GBP-SONIA": "GBP-SONIA",
    "GBP-WMBA-SONIA": "GBP-SONIA",
    "JPY-TONA": "JPY-TONA",
    "CHF-SARON": "CHF-SARON",
    "CAD-CORRA": "CAD-CORRA",
    "AUD-AONIA": "AUD-AONIA",
    "SEK-SWESTR": "SEK-SWESTR",
    "NOK-NOWA": "NOK-NOWA",
    "DKK-DESTR": "DKK-DESTR",
    "NZD-NZIONA": "NZD-NZIONA",
    "HKD-HONIA": "HKD-HONIA",
    "SGD-SORA": "SGD-SORA",
}
# The ending of an overnight option's name says how its days make a period's rate, if it says anything.
_AVERAGING = {
    **dict.fromkeys(("-COMPOUND", "-OIS-COMPOUND", "-OIS Compound", "-OIS COMPOUND"), "compounded"),
    **dict.fromkeys(("-OIS-COMPOUND-Bloomberg", "-OIS-COMPOUND-SwapMarker"), "compounded"),
    **dict.fromkeys(("-AVERAGE", "-Average"), "arithmetic"),
    **dict.fromkeys(("", "-Bloomberg", " Compounded Index"), None),
}
# The term options whose names are not their families'. A bid rate and Euroyen TIBOR are indices of their own.
_FAMILIES = {
    **dict.fromkeys(("USD-SOFR CME Term",), "USD-TERM-SOFR"),
    **dict.fromkeys(("GBP-SONIA ICE Term", "GBP-SONIA Refinitiv Term", "GBP-SONIA FTSE Term"), "GBP-TERM-SONIA"),
    **dict.fromkeys(("CAD-CORRA CanDeal TMX Term",), "CAD-TERM-CORRA"),
    **dict.fromkeys(("JPY-TORF QUICK",), "JPY-TORF"),
    **dict.fromkeys(("JPY-Euroyen TIBOR", "JPY-TIBOR-ZTIBOR"), "JPY-ZTIBOR"),
    **dict.fromkeys(("CAD-BA-CDOR", "CAD-BA"), "CAD-CDOR"),
    **dict.fromkeys(("AUD-BBR-BBSW", "AUD-BBR-AUBBSW", "AUD-BBR"), "AUD-BBSW"),
    **dict.fromkeys(("AUD-BBR-BBSY (BID)", "AUD-BBSY Bid"), "AUD-BBSY"),
    **dict.fromkeys(("NZD-BBR-FRA", "NZD-BKBM FRA", "NZD-BBR"), "NZD-BKBM"),
    **dict.fromkeys(("NZD-BBR-BID", "NZD-BKBM Bid"), "NZD-BKBM-BID"),
    **dict.fromkeys(("DKK-CIBOR2",), "DKK-CIBOR"),
    **dict.fromkeys(("KRW-CD 91D",), "KRW-CD"),
    **dict.fromkeys(("USD-AMERIBOR Term",), "USD-TERM-AMERIBOR"),
}
# A term option is a family's name, and then the screen or the banks that it is read from.
_SCREEN = (
    r"(-(Reuters|Telerate|Bloomberg|Reference Banks|SwapMarker|BBA|ISDA|ISDC|ISDD|ICE|LIBO|FRASETT|SIDE|Banxico|NIBR"
    r"|OIBOR|SAFEX|PRBO|WIBO|HKAB|HIBOR=?|DKNA13|DTIBOR01|TIBM( \((5|10|All) Banks\))?|1709[67]|VWAP|KSDA|3220|BNM"
    r"|H\.15|[0-9]{1,2}:00))*"
)
_TERM = re.compile(
    rf"(?P<family>{'|'.join(map(re.escape, _FAMILIES))}"
    r"|[A-Z]{3}-([A-Z]{1,4}IBOR|BUBOR|TELBOR|JIBAR|CDOR|BBSW|BBSF|BKBM|BSBY|TIIE|THBFIX|SOR|CP)|KRW-CD)" + _SCREEN
)
_SIFMA = ("USD-SIFMA Municipal Swap Index", "USD-Municipal Swap Index", "USD-BMA Municipal Swap Index")
_SWAP_RATE = re.compile(
    r"(?P<currency>[A-Z]{3})-(CMS|(ISDA(FIX3)?-)?((?P<floating>SOFR|SONIA|EuroSTR|EURIBOR|LIBOR) )?(ICE )?Swap Rate)"
    + _SCREEN
)
_SWAPS_FLOAT_ON = {
    "USD": "USD-LIBOR-3M",
    "EUR": "EUR-EURIBOR-6M",
    "GBP": "GBP-LIBOR-6M",
    "CHF": "CHF-LIBOR-6M",
    "JPY": "JPY-LIBOR-6M",
}


@dataclass(frozen=True)
class RateOption:
    """What a floatingRateIndex and its indexTenor stand for."""

    index: str
    is_overnight: bool = False
    averaging: str | None = None  # of an overnight rate, if the option's name says
    tenor: dates.Period | None = None  # of a term rate
    cms: str | None = None


def rate_option(name: Element, tenor: Element | None, trade: Trade, own_conventions: dict[str, Any]) -> RateOption:
    """Reads a floating rate option, and adds its index to the trade's.

    A term index that has no name here is described by `own_conventions`, which are those of the leg that reads it.
    """
    option = _overnight(name, tenor) or _swap_rate(name, tenor) or _term(name, tenor)
    trade.use_currency(name, option.index[:3])
    if is_known_index(option.index):
        trade.indices[option.index] = option.index
    elif option.tenor and "calendar" in own_conventions:
        index = {"name": option.index, "currency": option.index[:3], "tenor": option.tenor.tenor, **own_conventions}
        trade.indices.setdefault(option.index, index)
        trade.note(name, f"{option.index} is no known index, so it is given the conventions of its leg.")
    else:
        raise name.unsupported("with no business centres to fix on")
    return option


def _overnight(name: Element, tenor: Element | None) -> RateOption | None:
    for stem, index in _OVERNIGHT.items():
        if name.text.startswith(stem) and (ending := name.text.removeprefix(stem)) in _AVERAGING:
            if tenor and dates.period(tenor).tenor != "1D" and _AVERAGING[ending] is None:
                raise tenor.unsupported("on an overnight rate")
            return RateOption(index, is_overnight=True, averaging=_AVERAGING[ending])
    return None


def _swap_rate(name: Element, tenor: Element | None) -> RateOption | None:
    match = _SWAP_RATE.fullmatch(name.text[:100])
    if match is None or match["currency"] not in _SWAPS_FLOAT_ON:
        return None
    length = _length(name, tenor)
    index = _OVERNIGHT.get(f"{match['currency']}-{match['floating']}", _SWAPS_FLOAT_ON[match["currency"]])
    if length.months == 12 and index in ("EUR-EURIBOR-6M", "GBP-LIBOR-6M"):  # one-year swaps are against three months
        index = index.replace("6M", "3M")
    return RateOption(index, cms=length.tenor)


def _term(name: Element, tenor: Element | None) -> RateOption:
    if name.text in _SIFMA:
        return RateOption("USD-SIFMA-1W", tenor=dates.frequency(tenor) if tenor else dates.Period(1, "W"))
    match = _TERM.fullmatch(name.text[:100])
    if match is None:
        raise name.unsupported()
    length = _length(name, tenor)
    length = dates.Period(length.months, "M") if length.months else length
    return RateOption(f"{_FAMILIES.get(match['family'], match['family'])}-{length.tenor}", tenor=length)


def _length(name: Element, tenor: Element | None) -> dates.Period:
    if tenor is None:
        raise name.error("has no <indexTenor>. Add it.")
    if (length := dates.frequency(tenor)).unit == "T":
        raise tenor.error("is not a length. Give one such as 3 M.")
    return length
