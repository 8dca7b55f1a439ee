"""Charts as inline SVG. They need no plotting library, which is an optional extra, and no script."""

import math
from collections.abc import Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element

from lmm.html_report.markup import element
from lmm.pricers.base import Answer
from lmm.reports.figures import with_error

_WIDTH, _HEIGHT = 860, 300
_LEFT, _RIGHT, _TOP, _BOTTOM = 86, 20, 10, 42  # the margins
_BAR_HEIGHT, _LABEL_WIDTH, _LONGEST_LABEL = 18, 250, 36
_MOST_BARS = 40
_COLOURS = ["#1f5fd0", "#c2570c", "#0d8068", "#a2328f", "#7a6a00", "#bd2130", "#00798f", "#59667a"]


class Line(NamedTuple):
    """One series of a chart. `band` is the lower and the upper edge of a shaded range, and `dots` are other values."""

    name: str
    xs: Sequence[float]
    ys: Sequence[float]
    band: tuple[Sequence[float], Sequence[float]] | None = None
    dots: Sequence[float] = ()


class _Axis:
    """A linear scale from some values to pixels, which starts and ends on round numbers."""

    def __init__(self, values: Sequence[float], first_pixel: float, last_pixel: float) -> None:
        low, high = min(values), max(values)
        if high - low <= 1e-9 * max(abs(low), abs(high)):
            margin = abs(high) / 10 or 1.0
            low, high = low - margin, high + margin
        power = 10.0 ** math.floor(math.log10((high - low) / 6))
        step = next(power * size for size in (1, 2, 5, 10, 20) if power * size >= (high - low) / 6)
        self._ticks = [step * k for k in range(math.floor(low / step), math.ceil(high / step) + 1)]
        self._decimals = max(0, -math.floor(math.log10(step) + 1e-9))
        self._pixels = first_pixel, last_pixel

    def __call__(self, value: float) -> float:
        first, last = self._pixels
        return round(first + (last - first) * (value - self._ticks[0]) / (self._ticks[-1] - self._ticks[0]), 1)

    def marks(self) -> list[tuple[float, str]]:
        """Each tick's pixel and label."""
        return [(self(tick), f"{tick:z,.{self._decimals}f}") for tick in self._ticks]


def line_chart(title: str, x_name: str, lines: Sequence[Line]) -> Element:
    """Some series against one pair of axes, with a key if there are few enough to have a colour each."""
    heights = [y for line in lines for ys in (line.ys, line.dots, *(line.band or ())) for y in ys]
    x = _Axis([x for line in lines for x in line.xs], _LEFT, _WIDTH - _RIGHT)
    y = _Axis(heights, _HEIGHT - _BOTTOM, _TOP)
    parts = _vertical_grid(x, _HEIGHT - _BOTTOM)
    for pixel, label in y.marks():
        parts.append(element("line", x1=_LEFT, x2=_WIDTH - _RIGHT, y1=pixel, y2=pixel, class_="grid"))
        parts.append(element("text", label, x=_LEFT - 6, y=pixel + 4, text_anchor="end"))
    parts.append(element("text", x_name, x=(_LEFT + _WIDTH) // 2, y=_HEIGHT - 6, text_anchor="middle"))
    for k, line in enumerate(lines):
        parts.append(_drawn(line, x, y, _COLOURS[k % len(_COLOURS)]))
    key = [
        element("span", line.name, style=f"border-color: {colour}")
        for line, colour in zip(lines, _COLOURS, strict=False)
        if line.name and len(lines) <= len(_COLOURS)
    ]
    return _figure(title, _HEIGHT, parts, element("p", *key, class_="key") if key else None)


def estimates_line(name: str, xs: Sequence[float], estimates: Sequence[Answer], sign: float = 1) -> Line:
    """The line through some estimates, in a band of two standard errors."""
    low, middle, high = ([sign * each["value"] + k * each["std_error"] for each in estimates] for k in (-2, 0, 2))
    return Line(name, xs, middle, (low, high))


def bar_chart(title: str, labels: Sequence[str], estimates: Sequence[Answer]) -> Element:
    """A bar for each estimate, in order, with two standard errors each way. Of many, only the largest are drawn."""
    shown = sorted(sorted(range(len(labels)), key=lambda k: -abs(estimates[k]["value"]))[:_MOST_BARS])
    if len(shown) < len(labels):
        title += f": the {len(shown)} largest of {len(labels):,}"
    ends = {k: [estimates[k]["value"] + sign * estimates[k]["std_error"] for sign in (-2, 2)] for k in shown}
    x = _Axis([0, *(end for pair in ends.values() for end in pair)], _LABEL_WIDTH, _WIDTH - 2 * _RIGHT)
    bottom = _TOP + _BAR_HEIGHT * len(shown)
    parts = _vertical_grid(x, bottom)
    for row, k in enumerate(shown):
        value, middle = estimates[k]["value"], _TOP + _BAR_HEIGHT * (row + 0.5)
        label = labels[k] if len(labels[k]) <= _LONGEST_LABEL else f"{labels[k][: _LONGEST_LABEL - 3]}..."
        tip = element("title", f"{labels[k]}: {with_error(value, estimates[k]['std_error'])}")
        left, width = min(x(0), x(value)), round(abs(x(value) - x(0)), 1)
        parts += [
            element("text", label, x=_LABEL_WIDTH - 8, y=middle + 4, text_anchor="end"),
            element("rect", tip, x=left, y=middle - 6, width=width, height=12, fill=_COLOURS[value < 0]),
            element("line", x1=x(ends[k][0]), x2=x(ends[k][1]), y1=middle, y2=middle, class_="error"),
        ]
    return _figure(title, bottom + 24, parts)


def _drawn(line: Line, x: _Axis, y: _Axis, colour: str) -> Element:
    def points(ys: Sequence[float]) -> list[str]:
        return [f"{x(across)},{y(up)}" for across, up in zip(line.xs, ys, strict=True)]

    parts = [element("title", line.name)]
    if line.band:
        outline = points(line.band[0]) + points(line.band[1])[::-1]
        parts.append(element("polygon", points=" ".join(outline), opacity=0.18))
    path = points(line.ys)
    if len(path) == 1:  # a short dash, since one point makes no line
        path = [f"{x(line.xs[0]) + side},{y(line.ys[0])}" for side in (-8, 8)]
    parts.append(element("polyline", points=" ".join(path), fill="none", stroke=colour, stroke_width=1.6))
    parts += [element("circle", cx=x(across), cy=y(up), r=3) for across, up in zip(line.xs, line.dots, strict=False)]
    return element("g", *parts, fill=colour)


def _vertical_grid(x: _Axis, bottom: float) -> list[Element]:
    parts = []
    for pixel, label in x.marks():
        parts.append(element("line", x1=pixel, x2=pixel, y1=_TOP, y2=bottom, class_="grid"))
        parts.append(element("text", label, x=pixel, y=bottom + 16, text_anchor="middle"))
    return parts


def _figure(title: str, height: float, parts: list[Element], key: Element | None = None) -> Element:
    picture = element("svg", *parts, viewBox=f"0 0 {_WIDTH} {height}", role="img")
    return element("figure", element("figcaption", title), picture, key)
