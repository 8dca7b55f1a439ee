"""Times as numbers of years."""

from collections.abc import Sequence

import numpy as np

from engine.arrays import Array
from schemas.base import InputError, Loc, Time, tenor_years

SAME_TIME = 1e-6  # years; half a minute


def years(time: Time) -> float:
    found = tenor_years(time) if isinstance(time, str) else time
    if found is None:
        raise ValueError(f"{time!r} is not a tenor")
    return float(found)


def increasing_years(times: Sequence[Time], loc: Loc) -> Array:
    values = np.array([years(time) for time in times])
    for k in np.flatnonzero(np.diff(values) < SAME_TIME).tolist():
        raise InputError(
            (*loc, k + 1), f"{times[k + 1]} does not come after {times[k]}. Sort the times, with no repeats."
        )
    return values


def check_length(values: Sequence[object], expected: int, what: str, loc: Loc) -> None:
    if len(values) != expected:
        raise InputError(loc, f"There are {len(values)} entries where {expected} are needed: {what}.")
