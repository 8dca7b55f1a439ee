"""The functions of the Python API, for this process and for a running service."""

import warnings
from contextlib import nullcontext
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from lmm.errors import ResultWarning
from lmm.html_report.document import check_report_name, save_report
from lmm.html_report.run import build_for_report, run_for_report
from lmm.inputs.keywords import build_implied_request, build_request
from lmm.pricers.base import Route
from lmm.pricers.connect import connect
from lmm.pricers.path_files import format_of, save_paths
from lmm.reports.progress import progress_bar
from lmm.results.base import Result
from lmm.results.calibration import Calibration
from lmm.results.explanation import Explanation
from lmm.results.exposure import Exposure
from lmm.results.implied import Implied
from lmm.results.paths import Paths
from lmm.results.prices import Prices
from lmm.shadowing import check_not_hidden

R = TypeVar("R", bound=Result)


class Client:
    """A running service, at an address such as http://127.0.0.1:8000. With no URL, the engine in this process.

    The key is by default the one in LMM_API_KEY. Long work runs on the service as a job, which an interrupt cancels.

    Each method takes a request as a dict, a JSON or YAML file's path, or an instance of its schema. A keyword gives or
    replaces a field: of the request, or of its market, model, settings or simulation. Curves, fixings, vol quotes and
    deals may be DataFrames, Series or the paths of spreadsheets. `progress=False` turns off the progress bar.

    A wrong request raises `RequestError`, and a service that cannot answer `UnavailableError`.
    """

    def __init__(self, url: str | None = None, api_key: str | None = None) -> None:
        self.url = url
        self._remote = None if url is None else connect(url, api_key)

    def __repr__(self) -> str:
        return f"lmm.Client({self.url!r})"

    def calibrate(self, request: Any = None, /, *, progress: bool = True, **fields: Any) -> Calibration:
        """Fits a model to a market, and stores it. `help(lmm.Client)` says what forms the arguments may take.

        For example:
            lmm.calibrate(index="SOFR", valuation_date=today, curve="curve.csv", swaptions=grid, vol_type="normal")
        """
        return self._ask("calibrate", Calibration, request, fields, progress)

    def implied(self, request: Any = None, /, *, progress: bool = True, **fields: Any) -> Implied:
        """Reads vols and correlations off a `model`. A service can read only a model that it has stored.

        For example:
            lmm.implied(model=calibration, swaptions={"expiries": ["1Y", "5Y"], "tenors": "10Y"}, vol_type="normal")
        """
        check_not_hidden()
        built = build_implied_request(request, fields)
        with progress_bar("Working") if progress else nullcontext() as on_progress, built.placing_errors():
            answer = (self._remote or connect(None)).implied(built.body, on_progress)
        return _with_doubts_issued(Implied(answer, built), stacklevel=3)

    def price(self, request: Any = None, /, *, progress: bool = True, **fields: Any) -> Prices:
        """Prices deals in a market or a model. `help(lmm.Client)` says what forms the arguments may take.

        For example:
            lmm.price(model=calibration, deals=frame, greeks=["delta", "vega"], paths=16384)
        """
        return self._ask("price", Prices, request, fields, progress)

    def explain(self, request: Any = None, /, *, progress: bool = True, **fields: Any) -> Explanation:
        """Explains a change in value, to a later market or a horizon. `help(lmm.Client)` describes the arguments.

        For example:
            lmm.explain(market="friday.yaml", later_market="monday.yaml", deals="deals.csv")
        """
        return self._ask("explain", Explanation, request, fields, progress)

    def exposure(self, request: Any = None, /, *, progress: bool = True, **fields: Any) -> Exposure:
        """Finds each netting set's exposure through time, and its CVA. `help(lmm.Client)` describes the arguments.

        For example:
            lmm.exposure(model=calibration, deals=frame, counterparty={"recovery": 0.4, "hazard_rate": 0.02})
        """
        return self._ask("exposure", Exposure, request, fields, progress)

    def paths(
        self, request: Any = None, /, *, output: str | PathLike[str] | None = None, progress: bool = True, **fields: Any
    ) -> Paths:
        """Simulates deflators, bonds and rates. `help(lmm.Client)` says what forms the arguments may take.

        With `output`, the name of a .csv or .parquet file, they are streamed there, and the result has the reports.

        For example:
            lmm.paths(model=calibration, every="1Y", swap_rates=["10Y"], paths=100_000, output="paths.parquet")
        """
        return self._ask("paths", Paths, request, fields, progress, None if output is None else Path(output))

    def report(
        self,
        request: Any = None,
        /,
        *,
        output: str | PathLike[str] = "report.html",
        kind: Route | None = None,
        progress: bool = True,
        **fields: Any,
    ) -> Path:
        """Runs a request, and writes its inputs, fit, results and warnings as one HTML file, whose path it returns.

        `kind` names the function that would take the request. By default the request's fields decide.

        For example:
            lmm.report("book.yaml", greeks=["delta", "vega"], output="book.html")
        """
        check_not_hidden()
        path = Path(output)
        check_report_name(path)
        route, built = build_for_report(request, fields, kind)
        with progress_bar("Working") if progress else nullcontext() as on_progress, built.placing_errors():
            run = run_for_report(self._remote or connect(None), route, built, on_progress)
        save_report(run, path)
        return path

    def _ask(
        self,
        route: Route,
        result_class: type[R],
        given: Any,
        fields: dict[str, Any],
        progress: bool,
        output: Path | None = None,
    ) -> R:
        check_not_hidden()
        if output is not None:
            format_of(output)  # to refuse a wrong name before any work is done
        request = build_request(route, given, fields)
        pricer = self._remote or connect(None)  # a new one reads the settings again
        with progress_bar("Working") if progress else nullcontext() as on_progress, request.placing_errors():
            if output is None:
                answer = pricer.ask(route, request.body, on_progress)
            else:
                answer = save_paths(pricer, request.body, output, on_progress)
        return _with_doubts_issued(result_class(answer, request), stacklevel=4)


def _with_doubts_issued(result: R, stacklevel: int) -> R:
    for doubt in result.doubts():
        warnings.warn(doubt, ResultWarning, stacklevel=stacklevel)
    return result


_IN_PROCESS = Client()
calibrate = _IN_PROCESS.calibrate
implied = _IN_PROCESS.implied
price = _IN_PROCESS.price
explain = _IN_PROCESS.explain
exposure = _IN_PROCESS.exposure
paths = _IN_PROCESS.paths
report = _IN_PROCESS.report
