"""Turns arrays of estimates into the entries of an answer, as that answer is written.

A large book's answer has hundreds of thousands of entries. They stay arrays until then, and only one deal's or one
scenario's are spelt out at a time.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from engine.pricing.monte_carlo.statistics import MeanAndError

# The fields of one of the schemas as plain values, less those that are None.
Fields = dict[str, Any]

# Gives an entry that many deals share its final form, such as the schema's object or its JSON.
Prepare = Callable[[Fields], Any]


def entries(estimates: MeanAndError) -> list[Fields]:
    """An entry with no label for each of the estimates [entry]."""
    values = (estimates.mean + 0.0).tolist()  # the sum takes the sign off a 0
    return [{"value": value, "std_error": error} for value, error in zip(values, estimates.error.tolist(), strict=True)]


class Ladder:
    """Entries with the same labels, for any number of deals. Most are 0, and those are prepared once for them all."""

    def __init__(self, labels: Sequence[Fields], prepare: Prepare) -> None:
        self._blanks = [{"value": 0.0, "std_error": 0.0, **label} for label in labels]
        self._zeros = list(map(prepare, self._blanks))

    def entries(self, estimates: MeanAndError) -> list[Any]:
        """An entry for each label, from one deal's estimates [entry]."""
        means, errors = estimates
        [places] = np.logical_or(means, errors).nonzero()
        rungs = self._zeros.copy()
        for place, value, error in zip(places.tolist(), means[places].tolist(), errors[places].tolist(), strict=True):
            rungs[place] = rung = self._blanks[place].copy()  # twice as quick as building it with its label
            rung["value"] = value
            rung["std_error"] = error
        return rungs
