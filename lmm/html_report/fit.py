"""How well the model gives back its market."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

from lmm.html_report.charts import Line, line_chart
from lmm.html_report.listing import listing
from lmm.html_report.markup import element, folded, table
from lmm.html_report.run import ReportedRun
from lmm.reports.figures import time_text
from lmm.reports.fits import QuoteGroup, quote_groups, quote_table
from lmm.reports.rows import Row

_TIME_FIELDS = {"caplets": "start", "caps": "maturity", "swaptions": "expiry"}
_ANOTHER_MODEL = (
    "The quotes below are beside a model that ends with them. This run went further, so its model has another id, and "
    "its own errors are those in brief at the end of this section. Set `horizon` to make the two the same."
)


def fit_parts(run: ReportedRun) -> Iterator[Element]:
    """Whether the fit converged, each kind of quote beside the model, and the answer's own account in brief."""
    if run.calibration is None:
        yield element("p", "Nothing was fitted in this run.")
        return
    fit = run.answer["fit"]
    yield element("p", f"The calibration {'converged' if fit['converged'] else 'did not converge'}.")
    if not run.has_its_own_calibration:
        yield element("p", _ANOTHER_MODEL, class_="caution")
    for group in quote_groups(run.calibration):
        yield element("h3", group.summary())
        if group.kind in _TIME_FIELDS:
            yield _chart(group)
        yield folded("Each quote", table(None, quote_table(group)))
    yield element("h3", "This run's fit in brief, as decimals")
    yield listing({name: _without_quotes(part) for name, part in fit.items()})
    if later_fit := run.answer.get("later_fit"):
        yield element("h3", "The later day's fit in brief, as decimals")
        yield listing(later_fit)


def _without_quotes(part: Any) -> Any:
    return {name: value for name, value in part.items() if name != "quotes"} if isinstance(part, dict) else part


def _chart(group: QuoteGroup) -> Element:
    """Smiles if any option is quoted at several strikes, and otherwise a term structure for each swap tenor."""
    time_field = _TIME_FIELDS[group.kind]
    has_smiles = len({(quote[time_field], quote.get("tenor")) for quote in group.quotes}) < len(group.quotes)
    across, scale, unit = ("strike", 100, "%") if has_smiles else (time_field, 1, "years")
    by_line: dict[str, list[Row]] = defaultdict(list)
    for quote in sorted(group.quotes, key=lambda quote: quote[across]):
        name = [time_text(quote[field]) for field in (time_field, "tenor") if field in quote and field != across]
        by_line[" into ".join(name)].append(quote)
    lines = [
        Line(
            name,
            [scale * quote[across] for quote in quotes],
            [group.unit.scale * quote["model"] for quote in quotes],
            dots=[group.unit.scale * quote["market"] for quote in quotes],
        )
        for name, quotes in by_line.items()
    ]
    return line_chart(f"{group.title}: the market as dots, and the model as lines", f"{across}, in {unit}", lines)
