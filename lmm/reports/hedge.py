"""The trades that hedge a book, as text."""

from lmm.pricers.base import Answer
from lmm.reports.figures import TextTable, decimals_for, fixed, percent


def hedge_table(hedge: Answer) -> TextTable:
    """A row for each trade. An option's notional is negative if it is sold, which the table says in words."""
    decimals = decimals_for(trade["notional"] for trade in hedge["deals"])
    rows = []
    for trade in hedge["deals"]:
        action = ("sell" if trade["notional"] < 0 else "buy") if "strike" in trade else ""
        rate = trade.get("strike", _fixed_terms(trade)[1])
        rows.append(
            [
                trade_name(trade),
                " ".join(filter(None, (action, _fixed_terms(trade)[0] or trade["type"]))),
                percent(rate) if isinstance(rate, float) else "",
                fixed(abs(trade["notional"]) if action else trade["notional"], decimals),
            ]
        )
    return TextTable(["instrument", "trade", "rate", "notional"], rows, text_columns=2)


def signed_notional(trade: Answer) -> float:
    """A trade's notional, which is positive if it buys an option or pays a fixed rate."""
    receives_fixed = "strike" not in trade and _fixed_terms(trade)[0] == "receiver"
    return float(-trade["notional"] if receives_fixed else trade["notional"])


def trade_name(trade: Answer) -> str:
    """A hedge trade's instrument, such as "swap 5Y"."""
    return str(trade["id"]).removeprefix("hedge ")


def hedge_summary(hedge: Answer) -> str:
    """A sentence that counts the trades, and says how much of the risk they leave."""
    left = [f"{hedge[f'{greek}_left']:.1%} of the {greek}" for greek in ("delta", "vega") if f"{greek}_left" in hedge]
    count = len(hedge["deals"])
    return f"The hedge has {count:,} trade{'s' * (count != 1)}" + (
        f", and leaves {' and '.join(left)}." if left else "."
    )


def _fixed_terms(trade: Answer) -> tuple[str | None, float | None]:
    """A trade's side and fixed rate, if it has them. One that is written as legs has its fixed leg first."""
    if "legs" not in trade:
        return trade.get("side"), trade.get("fixed_rate")
    leg = trade["legs"][0]
    return "payer" if leg["side"] == "pay" else "receiver", leg.get("rate")
