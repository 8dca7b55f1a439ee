"""The report's sections in order, as one file that loads nothing and runs no script."""

import base64
import hashlib
import json
import uuid
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, tostring

from lmm.errors import Problem, RequestError
from lmm.html_report.fit import fit_parts
from lmm.html_report.listing import listing
from lmm.html_report.markup import Child, element, facts, folded, note, table
from lmm.html_report.results import explanation_parts, exposure_parts, paths_parts, price_parts
from lmm.html_report.run import ReportedRun
from lmm.reports.figures import TextTable
from lmm.reports.fits import convergence_warning
from lmm.reports.prices import run_summary

_TITLES = {
    "calibrate": "Calibration",
    "price": "Prices",
    "explain": "Profit and loss",
    "exposure": "Exposure",
    "paths": "Simulated paths",
}
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_IN_OTHER_SECTIONS = ("warnings", "fit", "later_fit", "model")
_STYLE = """
body { max-width: 900px; margin: 24px auto; padding: 0 16px; color: #18212e; font: 14px/1.5 system-ui, sans-serif; }
h2 { margin-top: 32px; border-bottom: 1px solid #b4bdca; }
h3, caption, figcaption { font-size: 14px; font-weight: 600; text-align: left; }
nav a { margin-right: 14px; }
a, summary { color: #1f5fd0; cursor: pointer; }
dl { display: grid; grid-template-columns: fit-content(30%) minmax(0, 1fr); gap: 2px 14px; margin: 0; }
dt, .note { color: #59667a; }
dt, dd { margin: 0; overflow-wrap: anywhere; }
caption { padding-top: 12px; }
.table { margin: 4px 0 10px; overflow-x: auto; }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums; }
th, td { padding: 2px 8px; border-bottom: 1px solid #e0e5ec; vertical-align: top; }
.text { text-align: left; white-space: nowrap; }
.number { text-align: right; white-space: nowrap; }
.with-total tbody tr:last-child { font-weight: 600; }
#warnings td:last-child, #inputs .notes td:last-child { white-space: normal; }
.caution { padding: 8px 12px; background: #fff5d9; }
figure { margin: 16px 0 4px; break-inside: avoid; }
svg text { font-size: 12px; fill: #59667a; }
.grid { stroke: #e0e5ec; }
.error { stroke: #18212e; }
.key { margin: 0; }
.key span { margin-right: 14px; padding-left: 5px; border-left: 12px solid; white-space: nowrap; }
@media print { nav { display: none; } details::details-content { content-visibility: visible; } }
"""


def check_report_name(path: Path) -> None:
    """Refuses a name that is not an HTML file's, so that a slip cannot overwrite a request or a sheet."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise RequestError(Problem(str(path), "A report is an HTML file. End its name with .html."))


def save_report(run: ReportedRun, path: Path) -> None:
    """Writes the report. A failure leaves whatever was at `path` before."""
    target = path.expanduser().resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.write_text(report_html(run), encoding="utf-8")
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None  # by the name that its author knows
    finally:
        draft.unlink(missing_ok=True)


def report_html(run: ReportedRun) -> str:
    """The whole file."""
    title = f"{_TITLES[run.kind]}: a run of lmm-pricer"
    sections = {
        "Run": _run_parts(run),
        "Warnings": _warning_parts(run),
        "Results": _result_parts(run),
        "Fit": fit_parts(run),
        "Model": _model_parts(run),
        "Inputs": _input_parts(run),
    }
    if run.kind == "calibrate":
        del sections["Results"]
    style = element("style")
    style.text = _STYLE
    head = element(
        "head",
        element("meta", charset="utf-8"),
        element("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        element("title", title),
        style,
    )
    body = element(
        "body",
        element("h1", title),
        element("nav", *(element("a", name, href=f"#{name.lower()}") for name in sections)),
        *(element("section", element("h2", name), *parts, id=name.lower()) for name, parts in sections.items()),
    )
    return f"<!doctype html>\n{tostring(element('html', head, body, lang='en'), 'unicode', method='html')}\n"


def _run_parts(run: ReportedRun) -> Iterator[Element]:
    answer, body = run.answer, run.request.body
    source = body.get("market") or body.get("model") or {}
    request_json = _json(body)
    pairs: dict[str, Child] = {
        "Release": run.origin.get("version", "not stated by the service"),
        "Model id": run.origin.get("model_id", "not stated by the service"),
        "Later model id": answer.get("later_model_id"),
        "Valuation date": source.get("valuation_date"),
        "Method": run_summary(answer["run"]) if "run" in answer else None,
        "Written": f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC",
        "Request": _attachment("request.json", request_json),
        "Its SHA-256": hashlib.sha256(request_json).hexdigest(),
        "Answer": _attachment("answer.json", _json(answer)),
    }
    yield facts((name, value) for name, value in pairs.items() if value is not None)
    yield note(f"To repeat the run, save the request and give the command: lmm {run.kind} request.json")


def _warning_parts(run: ReportedRun) -> Iterator[Element]:
    warnings = run.request.warnings(run.answer)
    if poor_fit := convergence_warning(run.answer):
        yield element("p", poor_fit, class_="caution")
    if warnings:
        rows = [[warning.type, warning.place, warning.msg] for warning in warnings]
        yield element("div", table(None, TextTable(["type", "where", "warning"], rows, 3)), class_="caution")
    elif not poor_fit:
        yield element("p", "There are none.")


def _result_parts(run: ReportedRun) -> Iterator[Element]:
    yield note("An error is one Monte Carlo standard error. The bands and whiskers on estimates are two each way.")
    yield from _leading_results(run)
    rest = {name: part for name, part in run.answer.items() if name not in _IN_OTHER_SECTIONS}
    yield element("h3", "Every figure")
    yield folded("By the answer's own names, with rates as decimals", listing(rest))


def _leading_results(run: ReportedRun) -> Iterable[Element]:
    if run.sample is not None:
        return paths_parts(run.answer, run.sample)
    if run.kind == "explain":
        return explanation_parts(run.answer)
    if run.kind == "exposure":
        return exposure_parts(run.answer)
    return price_parts(run.answer, run.request.deal_types)


def _model_parts(run: ReportedRun) -> Iterator[Element]:
    if run.calibration is not None and run.has_its_own_calibration:
        yield listing(run.calibration["model"])
    elif "model" in run.request.body:
        yield element("p", "The request gives the model, which is under Inputs.")
    elif "market" in run.request.body:
        yield element("p", "The model was made from the request's market, which is under Inputs.")
    else:
        yield element("p", "The request names a stored model. The service gives it at /models/ and its id.")


def _input_parts(run: ReportedRun) -> Iterator[Element]:
    yield note(
        "The request as it was sent, with its files read into it. What it leaves out took the release's default."
    )
    if notes := run.request.notes:
        rows = [[each.place, each.msg] for each in notes]
        yield element("div", table("How the files were read", TextTable(["file", "note"], rows, 2)), class_="notes")
    for name, part in run.request.body.items():
        yield element("h3", name)
        yield listing(part)


def _json(value: Any) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()


def _attachment(name: str, content: bytes) -> Element:
    address = f"data:application/json;base64,{base64.b64encode(content).decode()}"
    return element("a", name, href=address, download=name)
