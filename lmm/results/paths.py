"""The result of `lmm.paths`."""

from typing import TYPE_CHECKING, Any

from typing_extensions import override

from lmm.reports.paths import bond_name, is_matched, martingale_verdict
from lmm.reports.prices import run_summary
from lmm.reports.rows import columns_of
from lmm.results.base import Result, Summary
from lmm.results.extras import add_legend, data_frame, new_axes

if TYPE_CHECKING:
    from pandas import DataFrame

    from schemas.calibration import Fit
    from schemas.paths import CurrencyPaths, MartingaleTest, PathTable, SwaptionVol
    from schemas.pricing import Run

# The prefix of each list's columns, as in the CSV that the service streams.
_PREFIXES = {"bonds": "bond", "zero_rates": "zero_rate", "swap_rates": "swap_rate"}
_FAN_BANDS = {"5% to 95%": (0.05, 0.95), "25% to 75%": (0.25, 0.75)}
_SAMPLE_PATHS = 10


class Paths(Result):
    """Simulated deflators, bonds and rates, each by path and date, with the two reports on them."""

    times: list[float]
    dates: list[str]
    deflator: "PathTable"
    bonds: "dict[str, PathTable]"
    zero_rates: "dict[str, PathTable]"
    swap_rates: "dict[str, PathTable]"
    other_currencies: "dict[str, CurrencyPaths]"
    martingale_test: "MartingaleTest"
    swaption_vols: "list[SwaptionVol]"
    run: "Run"
    fit: "Fit"

    def to_frame(self) -> "DataFrame":
        """A row for each (path, time), with the `deflator` and columns such as bond_5Y and swap_rate_10Y."""
        import numpy as np

        series = self._series()
        times = self._fields["times"]
        count = len(series["deflator"])
        columns = {"path": np.repeat(np.arange(count), len(times)), "time": np.tile(times, count)}
        if "dates" in self._fields:
            columns["date"] = np.tile(self._fields["dates"], count)
        columns |= {name: np.ravel(values) for name, values in series.items()}
        return data_frame(columns, ["path", "time"])

    def martingale_frame(self) -> "DataFrame":
        """The mean of each deflated bond beside today's price for it. A row with no `tenor` is the deflator's."""
        rows = self._fields["martingale_test"]["rows"]
        return data_frame(rows, columns=columns_of(rows, ("time", "tenor")))

    def swaption_frame(self) -> "DataFrame":
        """The normal vols of at-the-money swaptions that are priced on these paths, beside the model's own."""
        rows = self._fields.get("swaption_vols", [])
        index = ["expiry", "tenor"]
        if any("currency" in row for row in rows):
            rows, index = [{"currency": ""} | row for row in rows], ["currency", *index]
        return data_frame(rows, index, columns_of(rows, tuple(index)))

    def plot(self) -> list[Any]:
        """Draws a fan of each rate, or with no rates of the deflator and bonds, and returns the axes: one for each.

        Paths that were rescaled to match the curve have a last panel, of how far their means were out before.
        """
        import numpy as np

        series = self._series()
        shown = {name: values for name, values in series.items() if "_rate" in name} or series
        times = self._fields["times"]
        panels = new_axes(len(shown) + is_matched(self._fields))
        for axes, (name, by_path) in zip(panels, shown.items(), strict=False):
            values = np.asarray(by_path)
            for label, quantiles in _FAN_BANDS.items():
                axes.fill_between(times, *np.quantile(values, quantiles, axis=0), color="C0", alpha=0.2, label=label)
            axes.plot(times, np.median(values, axis=0), color="C0", label="median")
            axes.plot(times, values[:_SAMPLE_PATHS].T, color="grey", linewidth=0.5)
            axes.set(title=name, xlabel="years")
            add_legend(axes)
        if is_matched(self._fields):
            self._draw_rescaling(panels[-1])
        return panels

    def _draw_rescaling(self, axes: Any) -> None:
        rows = self._fields["martingale_test"]["rows"]
        for name in dict.fromkeys(map(bond_name, rows)):
            own = [row for row in rows if bond_name(row) == name]
            misses = [100 * (row["unmatched"] / row["market"] - 1) for row in own]
            axes.plot([row["time"] for row in own], misses, label=name)
        axes.set(title="The means before rescaling, over today's prices", xlabel="years", ylabel="%")
        add_legend(axes)

    def _series(self) -> dict[str, list[list[float]]]:
        """Each quantity's values[path][date], by its column's name."""
        if "deflator" not in self._fields:
            raise ValueError("This result has the reports alone. Leave out output and include_paths to keep the paths.")
        series = {"deflator": self._fields["deflator"]}
        others = {f"{code}_": own for code, own in self._fields.get("other_currencies", {}).items()}
        for code, own in ({"": self._fields} | others).items():
            series |= {f"{code}exchange_rate": own["exchange_rate"]} if code else {}
            for field, prefix in _PREFIXES.items():
                series |= {f"{code}{prefix}_{tenor}": values for tenor, values in own.get(field, {}).items()}
        return series

    @override
    def _summary(self) -> Summary:
        contents = ", ".join(self._series()) if "deflator" in self._fields else "the reports alone"
        lines = [f"{martingale_verdict(self._fields)}.", run_summary(self._fields["run"])]
        return Summary(f"Paths at {len(self._fields['times']):,} dates: {contents}", None, lines)
