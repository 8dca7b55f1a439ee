"""Draws the manual's pictures into docs/pictures. Each chart is the `plot()` of a real run on the examples' data."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import pyplot
from matplotlib.patches import Rectangle

import lmm

_ROOT = Path(__file__).parents[1]
_EXAMPLES = _ROOT / "examples"
_BOOK = _EXAMPLES / "sheets/book.yaml"
_INCHES = (8.0, 3.3)
# Text stays text, which keeps a file small, and the ids are the same on every run.
_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "lmm", "font.sans-serif": ["Arial", "DejaVu Sans"]}

# Each row is a package, and each box one step with the folder that holds it.
_STEPS = {
    "lmm": [
        ("a call or a command", "client.py, cli/"),
        ("read its tables", "inputs/"),
        ("choose a pricer", "pricers/"),
    ],
    "service": [
        ("an HTTP request", "api/"),
        ("keys, limits, queues", "admission/"),
        ("run it as a job", "jobs/"),
        ("tidy and check it", "inputs/, schemas"),
    ],
    "engine:\nset-up": [
        ("dates and curves", "market/"),
        ("deals to products", "products/"),
        ("fit the model", "calibration/"),
        ("cash flows as a graph", "payoffs/"),
    ],
    "engine:\npaths": [
        ("compile a plan", "simulation/"),
        ("fit the exercise rules", "pricing/exercise/"),
        ("step the paths", "cuda, native or numpy"),
        ("prices, errors, Greeks", "pricing/"),
    ],
}
_BOX_WIDTH = 0.84
_BOX_HEIGHT = 0.56


def smile() -> Any:
    """A stochastic volatility's fit to a cube that is given as SABR parameters."""
    request = json.loads((_EXAMPLES / "calibrate-sabr.json").read_text())
    del request["market"]["caps"]  # they would have a panel of their own
    return lmm.calibrate(request).plot()[0]


def ladder() -> Any:
    """A Bermudan's delta to each curve quote."""
    bermudan = {"type": "bermudan_swaption", "side": "payer", "start": "1Y", "end": "10Y", "strike": 0.04}
    return lmm.price(_BOOK, deals=[bermudan | {"notional": 1e7}], greeks=["delta"], paths=16384).plot()[0]


def losses() -> Any:
    """A book's profit and loss on each day of a year's history."""
    return lmm.price(_EXAMPLES / "sheets/value-at-risk.yaml").plot()[-1]


def exposure() -> Any:
    """The exposure of a ten-year swap, with no collateral."""
    swap = {"type": "swap", "side": "payer", "tenor": "10Y", "fixed_rate": 0.04, "notional": 1e7}
    return lmm.exposure(_BOOK, deals=[swap], every="3M", paths=16384).plot()[0]


def fan() -> Any:
    """Paths of the five-year swap rate."""
    return lmm.paths(_BOOK, horizon="15Y", every="3M", swap_rates=["5Y"]).plot()[0]


def request() -> Any:
    """A price request's way through the code."""
    _, axes = pyplot.subplots(layout="constrained")
    axes.set(xlim=(-1.0, 3.5), ylim=(len(_STEPS) - 0.6, -0.4))
    axes.set_axis_off()
    last = None
    for row, (package, steps) in enumerate(_STEPS.items()):
        axes.text(-0.55, row, package, ha="right", va="center", weight="bold", size=9)
        for place, (step, folder) in enumerate(steps):
            column = len(_STEPS["lmm"]) - place if row % 2 else place + (row == 0)  # the rows run to and fro
            corner = (column - _BOX_WIDTH / 2, row - _BOX_HEIGHT / 2)
            axes.add_patch(Rectangle(corner, _BOX_WIDTH, _BOX_HEIGHT, color=f"C{min(row, 2)}", alpha=0.15))
            axes.text(column, row - 0.1, step, ha="center", va="center", size=9)
            axes.text(column, row + 0.13, folder, ha="center", va="center", size=7.5, family="monospace")
            if last:
                _draw_arrow(axes, last, (column, row))
            last = (column, row)
    return axes


def _draw_arrow(axes: Any, start: tuple[int, int], end: tuple[int, int]) -> None:
    """From the edge of one box to that of its neighbour."""
    across = (end[0] - start[0]) * _BOX_WIDTH / 2
    down = (end[1] - start[1]) * _BOX_HEIGHT / 2
    style = {"arrowstyle": "->", "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", (end[0] - across, end[1] - down), (start[0] + across, start[1] + down), arrowprops=style)


PICTURES: list[Callable[[], Any]] = [smile, ladder, losses, exposure, fan, request]


def draw(picture: Callable[[], Any], folder: Path) -> None:
    """Writes one picture as an SVG file, named for its function."""
    with matplotlib.rc_context(_STYLE):
        figure = picture().figure
        figure.set_size_inches(_INCHES)
        figure.savefig(folder / f"{picture.__name__}.svg", metadata={"Date": None, "Creator": None})
        pyplot.close(figure)


if __name__ == "__main__":
    matplotlib.use("agg")
    for each in PICTURES:
        draw(each, _ROOT / "docs/pictures")
