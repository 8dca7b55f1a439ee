"""The two reports on a set of simulated paths, as text."""

from lmm.pricers.base import Answer
from lmm.reports.figures import TextTable, fixed, percent, time_text


def martingale_verdict(answer: Answer) -> str:
    """A line that says whether the paths give today's bond prices back."""
    test = answer["martingale_test"]
    outcome = "passed" if test["passed"] else "failed"
    in_price = f", and the widest is {test['worst_miss']:.2%} of its price" if "worst_miss" in test else ""
    after = " after rescaling" if is_matched(answer) else ""
    return (
        f"The martingale test {outcome}{after}: the worst gap is {test['worst_errors']:.1f} standard errors{in_price}"
    )


def is_matched(answer: Answer) -> bool:
    """Whether the paths were rescaled to match today's curve."""
    return any("unmatched" in row for row in answer["martingale_test"]["rows"])


def bond_name(row: Answer) -> str:
    """What a row of the martingale test is of, such as "deflator" or "EUR 5Y bond"."""
    name = f"{time_text(row['tenor'])} bond" if "tenor" in row else "exchange rate" if "currency" in row else "deflator"
    return _in_currency(name, row)


def _in_currency(name: str, row: Answer) -> str:
    return f"{row['currency']} {name}" if "currency" in row else name


def martingale_table(answer: Answer) -> TextTable:
    """For the deflator and each deflated bond at each date, its mean over the paths beside today's price."""
    figures = ["market", "simulated", "std_error", *["unmatched"] * is_matched(answer)]
    rows = [
        [
            time_text(row["time"]),
            bond_name(row),
            *(fixed(row[name], 6) for name in figures),
        ]
        for row in answer["martingale_test"]["rows"]
    ]
    return TextTable(["at", "of", *(name.replace("_", " ") for name in figures)], rows, text_columns=2)


def swaption_table(answer: Answer) -> TextTable:
    """For each swaption, the normal vol that the paths imply beside the model's own, in basis points."""
    rows = [
        [
            time_text(row["expiry"]),
            _in_currency(time_text(row["tenor"]), row),
            percent(row["strike"]),
            *(fixed(row[name] * 1e4, 2) if name in row else "" for name in ("model", "simulated", "std_error")),
        ]
        for row in answer["swaption_vols"]
    ]
    return TextTable(["expiry", "tenor", "strike", "model", "simulated", "std error"], rows, text_columns=2)
