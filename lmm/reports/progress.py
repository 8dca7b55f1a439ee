"""A progress bar, which follows the work from stage to stage."""

import html
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

from lmm.pricers.base import OnProgress
from lmm.reports.figures import printable, with_error

_NOTEBOOK_DELAY_SECONDS = 0.5  # quick work shows no bar
_STAGE_TITLES = {
    "calibration": "Calibrating",
    "training": "Training exercise rules",
    "simulation": "Simulating",
    "upper_bound": "Finding upper bounds",
    "greeks": "Finding Greeks",
    "scenarios": "Running scenarios",
    "exposure": "Finding exposure",
    "paths": "Drawing paths",
    "solve": "Solving",
    "hedge": "Sizing the hedge",
    "explain": "Revaluing",
}


@dataclass(frozen=True)
class Status:
    """What a progress bar shows. `total` is None where the amount of work is not known."""

    title: str
    done: int = 0
    total: int | None = None
    running_price: str = ""

    def after(self, event: dict[str, Any]) -> "Status":
        """The status after a report of a stage's count, of the running price, or of both."""
        status = self
        if stage := event.get("stage"):
            title = _STAGE_TITLES.get(stage, printable(str(stage)))
            running_price = self.running_price if title == self.title else ""
            status = Status(title, event.get("done") or 0, event.get("total"), running_price)
        if "paths_done" in event and stage in (None, "simulation"):
            price = with_error(event["price"], event.get("std_error") or 0.0)
            running_price = f"{event['paths_done']:,} paths  {price}"
            status = replace(status, done=event["paths_done"], total=event["paths"], running_price=running_price)
        return status

    @property
    def detail(self) -> str:
        """The text after the bar: the running price, or else the count."""
        if self.running_price:
            return self.running_price
        if self.total:
            return f"{self.done:,} of {self.total:,}"
        return f"step {self.done:,}" if self.done else ""


def progress_bar(title: str) -> AbstractContextManager[OnProgress | None]:
    """The bar that suits where Python is running: in a notebook, on a terminal, or with neither, none."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return _notebook_bar(title) if hasattr(shell, "kernel") else terminal_bar(title)


@contextmanager
def _notebook_bar(title: str) -> Iterator[OnProgress]:
    """Shows HTML's own bar under the cell, which needs no widgets, and clears it at the end."""
    display = import_module("IPython.display")
    status = Status(title)
    show_from = time.monotonic() + _NOTEBOOK_DELAY_SECONDS
    handle = display.DisplayHandle()
    is_shown = False

    def update(event: dict[str, Any]) -> None:
        nonlocal status, is_shown
        status = status.after(event)
        if time.monotonic() < show_from:
            return
        extent = f' value="{status.done:d}" max="{status.total:d}"' if status.total else ""
        bar = display.HTML(f"{html.escape(status.title)} <progress{extent}></progress> {html.escape(status.detail)}")
        if is_shown:
            handle.update(bar)
        else:
            handle.display(bar)
        is_shown = True

    try:
        yield update
    finally:
        if is_shown:
            handle.update(display.HTML(""))


@contextmanager
def terminal_bar(title: str) -> Iterator[OnProgress | None]:
    """Shows a bar on standard error during the block, and gives what updates it: None if that is no terminal."""
    from rich.console import Console  # late, as Rich is slow to import

    console = Console(stderr=True, force_jupyter=False)
    if not console.is_terminal:
        yield None
        return
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = (
        SpinnerColumn(finished_text="-"),
        TextColumn("{task.description}", markup=False),
        BarColumn(24),
        TextColumn("{task.fields[detail]}", markup=False),
        TimeElapsedColumn(),
    )
    status = Status(title)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False, redirect_stderr=False) as bar:
        line = bar.add_task(title, total=None, detail="")

        def update(event: dict[str, Any]) -> None:
            nonlocal status, line
            previous = status
            status = previous.after(event)
            if status.title != previous.title:  # a new line, since Rich cannot make a total unknown again
                bar.remove_task(line)
                line = bar.add_task(status.title, total=status.total, detail=status.detail)
            bar.update(line, completed=status.done, total=status.total, detail=status.detail)

        yield update
