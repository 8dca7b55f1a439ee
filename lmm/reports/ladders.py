"""An answer's Greeks, flattened and in the order in which a trader reads them."""

from typing import NamedTuple

from lmm.pricers.base import Answer

GREEK_TITLES = {
    "delta.parallel": "Delta, for +1 bp on every forward",
    "vega.parallel": "Vega, for +1 bp on every normal vol, or +1 point on every lognormal one",
    "vega.proportional": "Vega, for every forward's vol times 1.01",
    "vega.hedges_total": "Vega of the hedges, for +1 bp on every normal vol, or +1 point on every lognormal one",
    "gamma.parallel": "Gamma, the change in delta for +1 bp",
    "theta": "Theta, to the next business day",
    "recalibrated_delta.parallel": "Delta with the vol quotes held, for +1 bp on every forward",
    "delta.quotes": "Delta, for +1 bp on each curve quote",
    "delta.forwards": "Delta, for +1 bp on each forward",
    "recalibrated_delta.quotes": "Delta with the vol quotes held, for +1 bp on each curve quote",
    "recalibrated_delta.forwards": "Delta with the vol quotes held, for +1 bp on each forward",
    "vega.hedges": "Vega hedges, for +1 bp on each normal vol, or +1 point on a lognormal one",
    "vega.quotes": "Vega through the calibration, for +1 bp on each normal vol, or +1 point on a lognormal one",
    "vega.forwards": "Vega, for each forward's vol times 1.01",
    "delta.fx": "FX delta, for +1 pip on each forward point, or +1% on a spot rate",
    "recalibrated_delta.fx": "FX delta with the vol quotes held, for +1 pip on each forward point, or +1% on spot",
    "vega.fx": "FX vega, for +1 point on each vol",
}
"""The title of each Greek, in order."""


class Ladder(NamedTuple):
    """One Greek's labelled entries, with its full name, such as delta.quotes."""

    name: str
    entries: list[Answer]

    @property
    def by(self) -> str:
        """What each entry is for: a "forward" or a "quote"."""
        return "forward" if self.name.endswith(".forwards") else "quote"


def single_greeks(greeks: Answer | None) -> dict[str, Answer]:
    """The Greeks that are one number, such as delta.parallel, each with its `value` and `std_error`."""
    return {name: part for name, part in _parts(greeks).items() if isinstance(part, dict)}


def leading_greeks(greeks: Answer | None) -> dict[str, Answer]:
    """The single Greeks that head a table. Of the total vegas, that for a rise in every quote is preferred."""
    singles = single_greeks(greeks)
    singles.pop("vega.hedges_total", None)
    if "vega.parallel" in singles:
        singles.pop("vega.proportional", None)
    return singles


def unhedged_share(greeks: Answer | None) -> float | None:
    """The share of the vega that the quoted options cannot hedge, if there are hedges."""
    return (greeks or {}).get("vega", {}).get("unhedged_share")


def ladders(greeks: Answer | None) -> dict[str, list[Answer]]:
    """The Greeks that have a labelled entry for each quote or forward, such as delta.quotes."""
    return {name: part for name, part in _parts(greeks).items() if isinstance(part, list) and part}


def leading_ladders(greeks: Answer | None) -> dict[str, list[Answer]]:
    """Each Greek's most useful ladder: its hedges if it has them, or else its quotes, or else its forwards.

    Those to the quotes of exchange rates follow.
    """
    all_ladders = ladders(greeks)
    leaders: dict[str, str] = {}
    for name in all_ladders:
        leaders.setdefault(name if name.endswith(".fx") else name.partition(".")[0], name)
    return {name: all_ladders[name] for name in leaders.values()}


def find_ladder(greeks: Answer | None, name: str) -> Ladder:
    """The ladder of this full name, or the leading one of this Greek. Raises `ValueError` if there is none."""
    all_ladders = ladders(greeks)
    for full_name, entries in all_ladders.items():
        if name in (full_name, full_name.partition(".")[0]):
            return Ladder(full_name, entries)
    others = f"There are {', '.join(all_ladders)}." if all_ladders else "Ask for it in greeks."
    raise ValueError(f"There is no ladder {name!r}. {others}")


def _parts(greeks: Answer | None) -> Answer:
    """Each part of each Greek, by its dotted name. Those that a later service may add come last."""
    parts: Answer = {}
    for greek, content in (greeks or {}).items():
        if "value" in content:
            parts[greek] = content
        else:
            parts |= {f"{greek}.{name}": part for name, part in content.items()}
    return {name: parts[name] for name in GREEK_TITLES if name in parts} | parts
