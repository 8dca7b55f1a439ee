"""The engine in this process, with the service's parsing and model folder."""

import functools
import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import engine
from engine.arrays import one_blas_thread
from engine.simulation.gpus import BackendError
from engine.watch import Watcher, watching
from lmm.errors import RequestError, UnavailableError, field_problem
from lmm.pricers.base import Answer, OnProgress, PathsFormat, Route
from lmm.pricers.environment import load_settings
from lmm.pricers.implied_request import ImpliedModelRequest
from lmm.pricers.parsing import parse_request
from schemas.base import InputError, Notice, Schema
from schemas.calibration import CalibrateRequest
from schemas.explain import ExplainRequest
from schemas.exposure import ExposureRequest
from schemas.paths import PathsRequest
from schemas.pricing import PriceRequest
from schemas.service import Stage
from service.core.named_model import named_model
from service.core.store import ModelStore, StoreError

_SECONDS_BETWEEN_REPORTS = 0.1


class LocalPricer:
    """A pricer that needs no service. It obeys LMM_THREADS and LMM_MODEL_DIR, and has none of the service's limits."""

    def __init__(self) -> None:
        settings = load_settings()
        self._runtime = _shared_runtime(settings.threads)
        self._store = ModelStore(settings.model_dir)

    def ask(self, route: Route, body: dict[str, Any], on_progress: OnProgress | None = None) -> Answer:
        """Answers a request with the same bits as the service would."""
        work: dict[Route, Callable[[], Schema]] = {
            "calibrate": lambda: self._calibrate(parse_request(CalibrateRequest, body)),
            "price": lambda: self._in_model(engine.price, parse_request(PriceRequest, body)),
            "explain": lambda: self._explain(parse_request(ExplainRequest, body)),
            "exposure": lambda: self._in_model(engine.exposure, parse_request(ExposureRequest, body)),
            "paths": lambda: self._in_model(engine.paths, parse_request(PathsRequest, body)),
        }
        return _answer(work[route], on_progress)

    def implied(self, body: dict[str, Any], on_progress: OnProgress | None = None) -> Answer:
        """Reads the request's own model, which need not be stored, or else the one that it names."""
        request = parse_request(ImpliedModelRequest, body)

        def work() -> Schema:
            model = request.model or named_model(self._store, None, request.model_id)
            assert model is not None
            return engine.implied(request, model, self._runtime)

        return _answer(work, on_progress)

    def write_paths(
        self,
        body: dict[str, Any],
        format: PathsFormat,
        write: Callable[[bytes], object],
        on_progress: OnProgress | None = None,
    ) -> Answer:
        """Hands the paths to `write` as they are drawn, and returns the reports on them."""
        request = parse_request(PathsRequest, body)
        writer = functools.partial(engine.write_paths, write=write, format=format)
        return _answer(lambda: self._in_model(writer, request), on_progress)

    def _calibrate(self, request: CalibrateRequest) -> Schema:
        response = engine.calibrate(
            request, warm_start=named_model(self._store, request.settings), runtime=self._runtime
        )
        self._store.save(response.model)
        return response

    def _explain(self, request: ExplainRequest) -> Schema:
        return engine.explain(request, self._runtime, named_model(self._store, request.settings))

    def _in_model(self, work: Callable[..., Schema], request: PriceRequest | ExposureRequest | PathsRequest) -> Schema:
        """Calls one of the engine's functions, with any stored model that the request names."""
        return work(request, runtime=self._runtime, model=named_model(self._store, request.settings, request.model_id))


def _answer(work: Callable[[], Schema], on_progress: OnProgress | None) -> Answer:
    reporter = _Reporter(on_progress)
    with _client_errors(), watching(reporter), one_blas_thread():
        answer: Answer = json.loads(work().model_dump_json(exclude_none=True))
    answer["warnings"] += reporter.warnings.values()
    return answer


class _Reporter(Watcher):
    """Passes the engine's progress on, a few times a second, and keeps its warnings about the machine."""

    def __init__(self, on_progress: OnProgress | None) -> None:
        self.warnings: dict[str, Answer] = {}  # one of each type
        self._on_progress = on_progress
        self._next_price_at = 0.0
        self._next_count_at = 0.0

    def warn(self, notice: Notice) -> None:
        self.warnings.setdefault(notice.type, notice.model_dump(exclude_none=True))

    def wants_progress(self) -> bool:
        return self._on_progress is not None and time.monotonic() >= self._next_price_at

    def progress(self, paths_done: int, paths: int, price: float, std_error: float) -> None:
        if self._on_progress is not None:
            self._next_price_at = time.monotonic() + _SECONDS_BETWEEN_REPORTS
            self._on_progress({"paths_done": paths_done, "paths": paths, "price": price, "std_error": std_error})

    def advance(self, stage: Stage, done: int, total: int | None) -> None:
        if self._on_progress is not None and (done == 0 or time.monotonic() >= self._next_count_at):
            self._next_count_at = time.monotonic() + _SECONDS_BETWEEN_REPORTS
            self._on_progress({"stage": stage, "done": done, "total": total})


@functools.cache
def _shared_runtime(threads: int) -> engine.Runtime:
    """One runtime serves all of a notebook's calls, since a new one probes the back ends again."""
    return engine.Runtime(threads)


if hasattr(os, "register_at_fork"):  # a child of multiprocessing has the runtime but not its threads, and would hang
    os.register_at_fork(after_in_child=_shared_runtime.cache_clear)


@contextmanager
def _client_errors() -> Iterator[None]:
    """Turns the engine's and the store's errors into those that a remote pricer raises."""
    try:
        yield
    except InputError as error:
        raise RequestError(field_problem(error.loc, error.msg, error.type)) from None
    except (StoreError, BackendError) as error:
        raise UnavailableError(str(error)) from None
