"""The commands and their flags.

Whatever is slow to import, the engine above all, is imported by the command that needs it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal

import typer

from lmm.cli import bench as benchmark
from lmm.cli import export, tables
from lmm.cli.exits import Exit, fail, reporting_errors
from lmm.cli.terminal import tell, write, write_bytes, write_json
from lmm.errors import RequestError
from lmm.inputs.references import load_request
from lmm.inputs.request import Request
from lmm.pricers.base import Answer, OnProgress, Route
from lmm.pricers.connect import connect
from lmm.pricers.path_files import format_of, save_paths
from lmm.reports.fits import convergence_warning
from lmm.reports.progress import terminal_bar

app = typer.Typer(
    help="Calibrates the LIBOR market model, and prices interest-rate derivatives in it.",
    epilog="Exit codes: 0 done, 1 a bug, 2 wrong usage, 3 bad input, 4 no service, 5 a fit that did not converge.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _checked_url(url: str | None) -> str | None:
    if url is not None:
        from lmm.pricers.connection import check_url

        try:
            check_url(url)
        except RequestError as error:
            raise typer.BadParameter(str(error)) from None
    return url


File = Annotated[
    Path, typer.Argument(metavar="FILE", help="A request in JSON or YAML; - is standard input.", readable=False)
]
Url = Annotated[
    str | None,
    typer.Option(help="Ask this service, with any key in LMM_API_KEY, and not this process.", callback=_checked_url),
]
AsJson = Annotated[bool, typer.Option("--json", help="Write the answer as JSON.")]
AsCsv = Annotated[bool, typer.Option("--csv", help="Write the answer as CSV.")]

# The choices of `lmm read`. A test keeps them the same as those of service.inputs.sheets, which is slow to import.
Kind = Literal["swaptions", "caps", "caplets", "curve", "fixings", "deals", "history", "fpml"]
Units = Literal["decimal", "percent", "bp"]
DecimalMark = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy"]
Compounding = Literal["continuous", "annual", "semiannual", "quarterly"]
Rows = Literal["expiries", "tenors"]
StrikeAxis = Literal["strikes", "offsets"]


def _show_version(is_asked: bool) -> None:
    if is_asked:
        from schemas.version import VERSION

        write(f"lmm {VERSION}\n")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    pass


@app.command()
def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8000,
) -> None:
    """Serve the HTTP API and the web page."""
    from lmm.cli.serve import serve

    with reporting_errors():
        serve(host, port)


@app.command()
def calibrate(file: File, url: Url = None, as_json: AsJson = False, as_csv: AsCsv = False) -> None:
    """Fit a model to a market, and store it."""
    _check_one_format(as_json, as_csv)
    with _answered("calibrate", file, url, "Calibrating") as (_, answer):
        if as_json:
            write_json(answer)
        elif as_csv:
            write(export.calibration_csv(answer))
        else:
            tables.show_calibration(answer)


@app.command()
def price(file: File, url: Url = None, as_json: AsJson = False, as_csv: AsCsv = False) -> None:
    """Price deals in a market or a model, with any Greeks, scenarios, value at risk and hedge."""
    _check_one_format(as_json, as_csv)
    with _answered("price", file, url, "Pricing") as (request, answer):
        if as_json:
            write_json(answer)
        elif as_csv:
            write(export.prices_csv(answer, request.deal_types))
        else:
            tables.show_prices(answer, request.deal_types)


@app.command()
def hedge(file: File, url: Url = None, as_json: AsJson = False, as_csv: AsCsv = False) -> None:
    """List the trades that hedge the deals. As JSON or CSV, they can be added to a request's deals."""
    _check_one_format(as_json, as_csv)
    with _answered("price", file, url, "Hedging", hedge=True) as (_, answer):
        if as_json:
            write_json(answer["hedge"])
        elif as_csv:
            write(export.hedge_csv(answer["hedge"]))
        else:
            tables.show_hedge(answer["hedge"])


@app.command()
def explain(file: File, url: Url = None, as_json: AsJson = False, as_csv: AsCsv = False) -> None:
    """Explain the profit and loss to a later market, or give a horizon's carry and roll-down."""
    _check_one_format(as_json, as_csv)
    with _answered("explain", file, url, "Explaining") as (_, answer):
        if as_json:
            write_json(answer)
        elif as_csv:
            write(export.explanation_csv(answer))
        else:
            tables.show_explanation(answer)


@app.command()
def exposure(file: File, url: Url = None, as_json: AsJson = False, as_csv: AsCsv = False) -> None:
    """Find each netting set's exposure through time, and its CVA, DVA and FVA."""
    _check_one_format(as_json, as_csv)
    with _answered("exposure", file, url, "Finding exposure") as (_, answer):
        if as_json:
            write_json(answer)
        elif as_csv:
            write(export.profile_csv(answer))
        else:
            tables.show_exposure(answer)


@app.command()
def paths(
    file: File,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Stream the paths to this .csv or .parquet file.")
    ] = None,
    url: Url = None,
    as_json: AsJson = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Stream the paths to standard output as CSV.")] = False,
) -> None:
    """Simulate deflators, bonds and rates, and test them against the market."""
    _check_one_format(as_json, as_csv)
    if as_csv and output:
        raise typer.BadParameter("Give --csv or --output, not both. The name of the file gives its format.")
    with reporting_errors():
        if output:
            format_of(output)  # to refuse a wrong name before any work is done
        request = load_request(file, "paths")
        pricer = connect(url)
        with _working(request, "Drawing paths") as on_progress:
            if output:
                answer = save_paths(pricer, request.body, output, on_progress)
            elif as_csv:
                answer = pricer.write_paths(request.body, "csv", write_bytes, on_progress)
            else:
                body = request.body if as_json else request.body | {"include_paths": False}
                answer = pricer.ask("paths", body, on_progress)
        if as_json:
            write_json(answer)
        elif not as_csv:
            tables.show_paths(answer, output)
        _finish(request, answer)


@app.command()
def report(
    file: File,
    output: Annotated[Path, typer.Option("--output", "-o", help="The HTML file to write.")] = Path("report.html"),
    kind: Annotated[Route | None, typer.Option(help="What to run. By default the request's fields decide.")] = None,
    url: Url = None,
) -> None:
    """Run a request, and write its inputs, fit, results and warnings as one HTML file."""
    from lmm.html_report.document import check_report_name, save_report
    from lmm.html_report.run import load_for_report, run_for_report

    with reporting_errors():
        check_report_name(output)
        route, request = load_for_report(file, kind)
        pricer = connect(url)
        with _working(request, "Working") as on_progress:
            run = run_for_report(pricer, route, request, on_progress)
        save_report(run, output)
        write(f"The report is in {output}.\n")
        _finish(request, run.answer)


@app.command()
def read(
    kind: Annotated[Kind, typer.Argument(help="What the file holds.")],
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="CSV, xlsx or FpML; - is standard input.", readable=False)
    ],
    sheet: Annotated[str | None, typer.Option(help="The worksheet, in a workbook of several.")] = None,
    units: Annotated[Units | None, typer.Option(help="Of rates or vols with no % or bp of their own.")] = None,
    strike_units: Annotated[Units | None, typer.Option(help="Of such strikes, in a sheet of vols.")] = None,
    decimal_mark: Annotated[DecimalMark | None, typer.Option(help="With point, 1,250 is over a thousand.")] = None,
    date_order: Annotated[DateOrder | None, typer.Option(help="With dmy, 03/04/2025 is in April.")] = None,
    encoding: Annotated[str | None, typer.Option(help="Of text that is not Unicode, such as cp1252.")] = None,
    compounding: Annotated[Compounding | None, typer.Option(help="Of zero rates.")] = None,
    ignore: Annotated[list[str] | None, typer.Option(help="A column to leave out. May be repeated.")] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="FIELD=HEADER", help="The column that holds a field, as in rate=Last. May be repeated."),
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="HEADER=VALUE", help="Keep only the rows that have this value. May be repeated."),
    ] = None,
    rows: Annotated[Rows | None, typer.Option(help="What runs down the left of a grid of swaption vols.")] = None,
    swap_tenor: Annotated[str | None, typer.Option(help="The swaps' tenor, in a grid of expiries by strikes.")] = None,
    strike_axis: Annotated[StrikeAxis | None, typer.Option(help="Whether a smile is by strike or by offset.")] = None,
    type: Annotated[str | None, typer.Option(help="Of the deals, in a list with no column for it.")] = None,
    index: Annotated[str | None, typer.Option(help="Whose fixings to take from a file of several rates.")] = None,
    party: Annotated[str | None, typer.Option(help="Whose side of an FpML trade to take: an id or a name.")] = None,
) -> None:
    """Show a spreadsheet or an FpML document as the JSON that it stands for in a request."""
    from lmm.cli.read import show_fpml, show_sheet

    options = {
        "sheet": sheet,
        "units": units,
        "strike_units": strike_units,
        "decimal_mark": decimal_mark,
        "date_order": date_order,
        "encoding": encoding,
        "compounding": compounding,
        "ignore": ignore,
        "columns": _pairs(column, "--column"),
        "where": _pairs(where, "--where"),
        "rows": rows,
        "swap_tenor": swap_tenor,
        "strike_axis": strike_axis,
        "type": type,
    }
    given_options = {name: value for name, value in options.items() if value}
    if kind == "fpml" and given_options:
        raise typer.BadParameter("FpML takes --party alone. The other flags are for sheets.")
    if party is not None and kind != "fpml":
        raise typer.BadParameter("--party is for lmm read fpml.")
    if index is not None and kind != "fixings":
        raise typer.BadParameter("--index is for lmm read fixings.")
    with reporting_errors():
        if kind == "fpml":
            show_fpml(file, party)
        else:
            show_sheet(kind, file, given_options, index)


@app.command()
def bench(
    paths: Annotated[
        int | None, typer.Option(min=2, help="In each run. By default, enough for half a second on each back end.")
    ] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Time a standard cap on each back end, and check its price against the CPU's."""
    with reporting_errors():
        with terminal_bar("Timing"):
            rows = benchmark.measure(connect(url), paths)
        if as_json:
            write_json(rows)
        else:
            benchmark.show(rows)
        if faults := benchmark.disagreements(rows):
            fail(Exit.BUG, *faults)


def _check_one_format(as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise typer.BadParameter("Give --json or --csv, not both.")


def _pairs(words: list[str] | None, flag: str) -> dict[str, str]:
    """The values of a flag that is repeated as NAME=VALUE."""
    pairs = {}
    for word in words or ():
        name, equals, value = word.partition("=")
        if not equals or name.strip() in pairs:
            raise typer.BadParameter(f"Write NAME=VALUE, once for each name, not {word!r}.", param_hint=flag)
        pairs[name.strip()] = value.strip()
    return pairs


@contextmanager
def _answered(
    route: Route, file: Path, url: str | None, title: str, **added_fields: bool
) -> Iterator[tuple[Request, Answer]]:
    """Gives a file's request and its answer for the block to write, and then tells the answer's warnings."""
    with reporting_errors():
        request = load_request(file, route)
        pricer = connect(url)
        with _working(request, title) as on_progress:
            answer = pricer.ask(route, request.body | added_fields, on_progress)
        yield request, answer
        _finish(request, answer)


@contextmanager
def _working(request: Request, title: str) -> Iterator[OnProgress | None]:
    """Tells how the request's files were read, and shows a progress bar while the block has it answered."""
    for note in request.notes:
        tell("note", str(note), "bold")
    with terminal_bar(title) as on_progress, request.placing_errors():
        yield on_progress


def _finish(request: Request, answer: Answer) -> None:
    for warning in request.warnings(answer):
        tell("warning", str(warning), "bold yellow")
    if poor_fit := convergence_warning(answer):
        fail(Exit.POOR_FIT, poor_fit)
