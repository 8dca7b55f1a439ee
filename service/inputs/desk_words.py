"""The words and shorthand of a rates desk, where they can mean only one thing."""

import re
import unicodedata
from typing import Any, get_args

from schemas.base import InputError, Loc
from schemas.index import IndexName

# Each keyword's other names. One counts only in a field that takes the keyword, and does not itself take that name.
_SYNONYMS = {
    # Sides. "call" and "put" are left out: desks disagree on which of them is a payer swaption.
    "payer": "pay, pays, pay fixed",
    "receiver": "rec, recv, rcv, receive, receives, rec fixed, receive fixed",
    "pay": "payer, pays",
    "receive": "rec, recv, rcv, receiver, receives",
    "buy": "bought, buys",
    "sell": "sold, sells",
    # Deals and curve quotes
    "fx_forward": "fx fwd, fx outright, outright",
    "fx_option": "fxo, fx vanilla",
    "cross_currency_swap": "xccy, xccy swap, xccy basis, xccy basis swap, cross currency basis swap",
    "swap": "irs, ois, vanilla swap, interest rate swap, par swap",
    "swaption": "european, european swaption",
    "bermudan_swaption": "bermudan, berm, bermuda, bermuda swaption",
    "zero_bond": "zcb, zero coupon bond, zero coupon, discount bond",
    "deposit": "depo, cash",
    "future": "futures, fut",
    "physical": "delivery, physical delivery",
    "collateralized_cash": "collateralised cash, ccp",
    "compounded": "compound, compounding",
    "arithmetic": "average, averaged",
    # Curves
    "zero_rates": "zero, zeros, zero rate, zero curve",
    "discount_factors": "discount, discounts, discount factor, df, dfs",
    "forwards": "forward, forward rates",
    "quotes": "bootstrap",
    "continuous": "cont, cc, continuously",
    "annual": "annually, yearly",
    "semiannual": "semi, semiannually",
    "log_linear": "log linear discount, flat forward",
    # Volatilities and dynamics
    "normal": "bachelier, bp, bps, bp vol, nvol, absolute",
    "lognormal": "black, black 76, ln",
    "shifted_lognormal": "sln, shifted, shifted black, displaced",
    "displaced": "sln, shifted, shifted lognormal, displaced diffusion",
    "stochastic_vol": "sv, stochastic volatility, stoch vol",
    "jump_diffusion": "jump, jumps, merton",
    "local_vol": "lv, local volatility",
    "constant": "flat",
    # Pricing
    "monte_carlo": "mc, simulation",
    "analytic": "analytical, closed form, formula, exact",
    "approximation": "approx, approximate",
    "delta": "dv01, pv01, bpv, deltas",
    "vega": "vegas",
    "deals": "deal",
    "total": "portfolio, book",
    "sobol": "qmc, quasi, quasi random",
    "pseudo": "pseudo random, random",
    "predictor_corrector": "pc",
    "float64": "double",
    "float32": "single",
    "cuda": "gpu",
    "native": "cpu",
    # Conventions
    "modified_following": "mf, mod following, mod foll",
    "ACT/360": "a/360, actual/360",
    "ACT/365F": "act/365, a/365, a/365f, actual/365, actual/365f, act/365 fixed, actual/365 fixed",
    "ACT/ACT": "act/act isda, actual/actual, actual/actual isda",
    "30/360": "bond basis",
    "30E/360": "eurobond basis",
    "TARGET": "target2",
    "UK": "london",
    "JAPAN": "tokyo",
    "SWITZERLAND": "zurich",
    "EUR-ESTR": "ester, \u20acstr, eur ester",
    "JPY-TONA": "tonar, jpy tonar",
}
_INDEX_NAME = re.compile(r"(?P<currency>[A-Z]{3})-(?P<family>[A-Z]+)(?:-(?P<tenor>\d+[DWM]))?")

_NON_CALL = re.compile(r"(\d{1,3}) ?y?[ -]?nc[ -]?(\d{1,3}) ?([my]?)", re.ASCII | re.I)
# "1y6m" is one tenor, so without an "x" between them the second length must be in years.
_FORWARD_START = re.compile(r"(\d{1,3}[wmy])(?: ?(?:x|into) ?| ?(?=\d{1,3}y))(\d{1,3}[my])", re.ASCII | re.I)
_FRA = re.compile(r"(\d{1,2}) ?[xv] ?(\d{1,2})", re.ASCII | re.I)
_SIDE_AND_TYPE = re.compile(r"(payer|receiver)[ _-](.+)", re.ASCII | re.I)


def squashed(text: str) -> str:
    """Reduces a keyword to what all of its spellings share: no case, spaces or separators."""
    return re.sub(r"[\s_/.()-]+", "", unicodedata.normalize("NFKC", text).casefold())


def synonyms_of(keyword: str) -> list[str]:
    """Lists the other names of a keyword, squashed. An index such as EUR-EURIBOR-6M may go without its currency."""
    names = _SYNONYMS[keyword].split(",") if keyword in _SYNONYMS else []
    if index := _INDEX_NAME.fullmatch(keyword):
        currency, family, tenor = index.groups("")
        names += [family + tenor, tenor + family, tenor + currency + family]
        if not tenor:  # an overnight index
            names += [f"{family} ois", f"{keyword} ois", f"{keyword} compound", f"{keyword} ois compound"]
    return [squashed(name) for name in names]


def check_ois(given_type: str, index: Any, loc: Loc) -> None:
    """Refuses "ois" as a swap's type unless its index, once respelt, is an overnight one."""
    if squashed(given_type) != "ois":
        return
    described = index if isinstance(index, dict) else {"name": index}
    name = described.get("name")
    has_overnight_name = name in get_args(IndexName) and str(name).count("-") == 1  # a term index's adds its tenor
    if described.get("kind") != "overnight" and not (has_overnight_name and described.get("kind") is None):
        msg = (
            "An OIS is a swap on an overnight index, and this request does not show that its index is one. "
            'Write "swap", or give an overnight `index`: a discount curve can have its own, such as "EUR-ESTR".'
        )
        raise InputError(loc, msg)


def expand_type(deal: dict[str, Any]) -> dict[str, Any]:
    """Rewrites a `type` that says more than the kind of deal, as "payer swaption" and "10nc1" do."""
    if "side" not in deal and (match := _SIDE_AND_TYPE.fullmatch(deal["type"].strip())):
        deal = deal | {"side": match[1], "type": match[2]}
    if "tenor" not in deal and _NON_CALL.fullmatch(deal["type"].strip()):
        deal = deal | {"type": "bermudan_swaption", "tenor": deal["type"]}
    tenor = deal.get("tenor")
    if isinstance(tenor, str) and _NON_CALL.fullmatch(tenor.strip()) and squashed(deal["type"]) == "swaption":
        deal = deal | {"type": "bermudan_swaption"}
    return deal


def expand_dates(given: dict[str, Any], type_word: str, loc: Loc) -> dict[str, Any]:
    """Rewrites shorthand that gives two dates in one field: "10nc1", "5y10y", or an FRA's "3x6"."""
    for name in ("tenor", "end", "expiry"):
        text = given.get(name)
        if not isinstance(text, str) or not (dates := _dates_meant(text.strip().upper(), name, type_word)):
            continue
        others = {key: value for key, value in given.items() if key != name}
        for key, date in dates.items():
            if str(others.get(key, date)).upper() != date:
                meaning = " and ".join(f"{key} {date}" for key, date in dates.items())
                raise InputError((*loc, key), f"{text!a} already means {meaning}. Remove this field.")
        return others | dates
    return given


def _dates_meant(text: str, field_name: str, type_word: str) -> dict[str, str]:
    if type_word == "bermudan_swaption" and field_name != "expiry" and (match := _NON_CALL.fullmatch(text)):
        return {"start": match[2] + (match[3] or "Y"), "end": match[1] + "Y"}
    if type_word == "swaption" and field_name != "end" and (match := _FORWARD_START.fullmatch(text)):
        return {"expiry": match[1], "tenor": match[2]}
    if type_word == "swap" and field_name == "tenor" and (match := _FORWARD_START.fullmatch(text)):
        return {"start": match[1], "tenor": match[2]}
    if type_word == "fra" and field_name == "tenor" and (match := _FRA.fullmatch(text)):
        return {"start": match[1] + "M", "end": match[2] + "M"}
    return {}
