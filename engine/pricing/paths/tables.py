"""Writes blocks of paths as CSV or Parquet, with a row for each path and date."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.arrays import Array
from engine.pricing.paths.scenarios import Layout, ScenarioBlock
from engine.watch import watched
from schemas.base import InputError
from schemas.paths import PathsResponse

Write = Callable[[bytes], object]

REPORTS_KEY = "lmm_reports"  # in a Parquet file's metadata

ROW_GROUP_BYTES = 2 << 20  # gathered before they are written

_CSV_VALUES_AT_ONCE = 1 << 14


@dataclass(frozen=True)
class Table:
    """The rows of one request's paths.

    layouts: each currency's by its code, with the base's first under "". dates: the times' labels, if they have dates.
    """

    layouts: dict[str, Layout]
    times: list[float]
    dates: list[str] | None

    def blocks(self, values: Array, first_path: int) -> dict[str, ScenarioBlock]:
        """Each currency's tables, from the series [output, path] of some consecutive paths."""
        parts = zip(self.layouts.items(), np.split(values, len(self.layouts)), strict=True)
        return {code: layout.read(own) for (code, layout), own in parts}

    def columns(self, values: Array, first_path: int) -> dict[str, np.ndarray]:
        """The columns of those paths."""
        paths, date_count = values.shape[1], len(self.times)
        columns = {
            "path": np.repeat(np.arange(first_path, first_path + paths), date_count),
            "time": np.tile(self.times, paths),
        }
        if self.dates:
            columns["date"] = np.tile(np.array(self.dates, "datetime64[D]"), paths)
        for code, block in self.blocks(values, first_path).items():
            prefix = code and f"{code}_"
            columns[f"{prefix}exchange_rate" if code else "deflator"] = block.level.ravel()
            for name, tables in zip(("bond", "zero_rate", "swap_rate"), block[1:], strict=True):
                columns |= {f"{prefix}{name}_{tenor}": table.ravel() for tenor, table in tables.items()}
        return columns

    def csv(self, values: Array, first_path: int) -> list[bytes]:
        """Some consecutive paths as lines of CSV, with every digit, after a header if they are the first.

        No cell needs quoting: each is a number, a date or a name made of a code and a tenor.
        """
        columns = self.columns(values, first_path)
        pieces = [f"{','.join(columns)}\n".encode()] if first_path == 0 else []
        rows_at_once = _CSV_VALUES_AT_ONCE // len(columns)
        for first in watched(range(0, len(columns["path"]), rows_at_once)):
            cells = (map(str, column[first : first + rows_at_once].tolist()) for column in columns.values())
            pieces.append("\n".join(map(",".join, zip(*cells, strict=True))).encode() + b"\n")
        return pieces


class _Outbox(io.RawIOBase):
    """Holds what pyarrow writes until it is sent. A writer that is dropped after an error thus sends no footer."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._parts.append(bytes(data))
        return len(self._parts[-1])

    def send(self, write: Write) -> None:
        write(b"".join(self._parts))
        self._parts.clear()


class ParquetWriter:
    """Writes the rows in groups, and the reports as JSON in the file's metadata."""

    def __init__(self, write: Write) -> None:
        try:
            import pyarrow.parquet
        except ModuleNotFoundError:
            msg = "Parquet needs pyarrow: install the package's `parquet` extra, or ask for CSV."
            raise InputError((), msg, "extra_missing") from None
        self._pyarrow = pyarrow
        self._write = write
        self._outbox = _Outbox()
        self._file: Any = None
        self._held: list[Any] = []

    def add(self, columns: dict[str, np.ndarray]) -> None:
        """Takes some rows, and writes those that it holds once they make a row group."""
        self._held.append(self._pyarrow.table(columns))
        if sum(table.nbytes for table in self._held) >= ROW_GROUP_BYTES:
            self._write_row_group()

    def finish(self, reports: PathsResponse) -> None:
        """Writes the last rows and the footer."""
        if self._held:
            self._write_row_group()
        self._file.add_key_value_metadata({REPORTS_KEY: reports.model_dump_json(exclude_none=True)})
        self._file.close()
        self._outbox.send(self._write)

    def _write_row_group(self) -> None:
        table = self._pyarrow.concat_tables(self._held)
        self._held.clear()
        if self._file is None:
            repeating = [name for name in ("path", "time", "date") if name in table.column_names]
            self._file = self._pyarrow.parquet.ParquetWriter(self._outbox, table.schema, use_dictionary=repeating)
        self._file.write_table(table)
        self._outbox.send(self._write)
