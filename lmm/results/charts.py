"""The charts that several results draw."""

from typing import Any

from lmm.pricers.base import Answer
from lmm.reports.figures import printable
from lmm.reports.risk import level_text
from lmm.results.extras import add_legend

_MOST_BARS = 40
_MOST_BINS = 60


def draw_bars(axes: Any, title: str, entries: list[Answer]) -> None:
    """Draws the entries in their order, with two standard errors each way. Of many, only the largest are drawn."""
    by_size = sorted(range(len(entries)), key=lambda k: -abs(entries[k]["value"]))
    shown = [entries[k] for k in sorted(by_size[:_MOST_BARS])]
    if len(shown) < len(entries):
        title += f"\nthe {len(shown)} largest of {len(entries):,}"
    positions = range(len(shown))
    axes.bar(positions, [entry["value"] for entry in shown], yerr=[2 * entry["std_error"] for entry in shown])
    labels = [printable(entry["label"].removesuffix(" swaption")) for entry in shown]
    axes.set_xticks(positions, labels, rotation=90, fontsize="small", parse_math=False)
    axes.set_title(title, fontsize="medium")


def draw_losses(axes: Any, profits: list[float], measures: list[Answer]) -> None:
    """Draws a histogram of the scenarios' profits, with a line at each value at risk and expected shortfall."""
    axes.hist(profits, bins=min(_MOST_BINS, 2 * round(len(profits) ** 0.5)))
    for k, measure in enumerate(measures, 1):
        for name, title, style in (("var", "VaR", "solid"), ("expected_shortfall", "shortfall", "dashed")):
            label = f"{level_text(measure['level'])} {title}"
            axes.axvline(-measure[name]["value"], color=f"C{k}", linestyle=style, label=label)
    axes.set_title(f"Profit and loss in {len(profits):,} scenarios", fontsize="medium")
    axes.set_ylabel("scenarios")
    add_legend(axes)
