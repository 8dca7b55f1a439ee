"""The trades that hedge a book, as text."""

from lmm.pricers.base import Answer
from lmm.reports.figures import TextTable, decimals_for, fixed, percent


def hedge_table(hedge: Answer) -> TextTable:
    """A row for each trade. An option's notional is negative if it is sold, which the table says in words."""
    decimals = decimals_for(trade["notional"] for trade in hedge["deals"])
    rows = []
    for trade in hedge["deals"]:
        action = ("sell" if trade["notional"] < 0 else "buy") if "strike" in trade else ""
        rate = trade.get("strike", trade.get("fixed_rate"))
        rows.append(
            [
                trade_name(trade),
                " ".join(filter(None, (action, trade.get("side", trade["type"])))),
                percent(rate) if isinstance(rate, float) else "",
                fixed(abs(trade["notional"]) if action else trade["notional"], decimals),
            ]
        )
    return TextTable(["instrument", "trade", "rate", "notional"], rows, text_columns=2)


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
