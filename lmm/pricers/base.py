"""What the command and the Python API need of a pricer, wherever it runs."""

from collections.abc import Callable
from typing import Any, Literal, Protocol

Route = Literal["calibrate", "price", "explain", "exposure", "paths"]
PathsFormat = Literal["csv", "parquet"]

Answer = dict[str, Any]
"""A response, or a part of one, as the service's JSON has it."""

OnProgress = Callable[[dict[str, Any]], None]
"""Receives the fields of `schemas.service.StageProgress`, or of `schemas.service.Progress`, or of both."""


class Pricer(Protocol):
    """Something that answers requests as the service's routes do."""

    def ask(self, route: Route, body: dict[str, Any], on_progress: OnProgress | None = None) -> Answer:
        """Answers a request. Raises `RequestError` if it is wrong, and `UnavailableError` if it cannot be served."""

    def implied(self, body: dict[str, Any], on_progress: OnProgress | None = None) -> Answer:
        """Reads vols and correlations off the request's `model`, or the stored one of its `model_id`."""

    def write_paths(
        self,
        body: dict[str, Any],
        format: PathsFormat,
        write: Callable[[bytes], object],
        on_progress: OnProgress | None = None,
    ) -> Answer:
        """Hands the paths of a `/paths` request to `write`, a block at a time, and returns the reports on them."""
