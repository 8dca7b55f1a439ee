"""Sets the engine's figures beside independent ones, and says whether they agree."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import engine
from schemas.exposure import Amount, ExposureRequest, ExposureResponse
from schemas.pricing import Estimate, PriceRequest, Result
from validation.common import Findings
from validation.references.lattice import Lattice

BP = 1e4
LATTICE_ERROR = 0.001  # in bp: halving the lattice's spacing moves a Bermudan by under a tenth of this
ROUNDING = 1e-5  # in bp
_STANDARD_ERRORS = 4


class Comparison(NamedTuple):
    """One of the engine's figures and its reference, both in the units of the table.

    `tolerance` is the error that is allowed besides the noise, such as the reference's own. `bound` is the dual bound
    of a callable deal, whose true value lies between that and the price.
    """

    label: str
    source: str
    reference: float
    ours: float
    std_error: float
    tolerance: float
    bound: Estimate | None = None

    @property
    def agrees(self) -> bool:
        """Whether the reference is in the range that the figure, its bound and their errors allow."""
        ends = [(self.ours, self.std_error)] + ([(self.bound.price, self.bound.std_error)] if self.bound else [])
        lowest = min(value - _STANDARD_ERRORS * error for value, error in ends)
        highest = max(value + _STANDARD_ERRORS * error for value, error in ends)
        return lowest - self.tolerance <= self.reference <= highest + self.tolerance


def of_price(label: str, source: str, reference: float, result: Result, tolerance: float = LATTICE_ERROR) -> Comparison:
    """Compares the price of a deal whose notional is 1, in basis points."""
    bound = result.lower_bound or result.upper_bound
    in_bp = bound and Estimate(price=BP * bound.price, std_error=BP * bound.std_error)
    return Comparison(label, source, BP * reference, BP * result.price, BP * result.std_error, tolerance, in_bp)


def of_amount(
    label: str, source: str, reference: float, amount: Amount | None, tolerance: float = LATTICE_ERROR
) -> Comparison:
    """Compares an exposure or an adjustment on a notional of 1, in basis points."""
    assert amount is not None
    return Comparison(label, source, BP * reference, BP * amount.value, BP * amount.std_error, tolerance)


def tabulate(comparisons: Sequence[Comparison]) -> Findings:
    """Makes a table of the comparisons, with a column for the dual bounds if there are any."""
    rows = [
        {
            "figure": each.label,
            "reference": each.source,
            "its value": each.reference,
            "ours": each.ours,
            "standard error": each.std_error or "",
            "dual bound": each.bound.price if each.bound else "",
            "difference": each.ours - each.reference,
            "agrees": "yes" if each.agrees else "**no**",
        }
        for each in comparisons
    ]
    header = [name for name in rows[0] if any(row[name] != "" for row in rows)]
    disagreements = [each.label for each in comparisons if not each.agrees]
    return Findings(header, [[row[name] for name in header] for row in rows], disagreements=disagreements)


def market_model(lattice: Lattice, horizon: float = 10) -> dict[str, Any]:
    """The one-factor market model that is the same model as the lattice on its dates."""
    intensity, mean, deviation = lattice.jumps
    jumping = {"type": "jump_diffusion", "intensity": intensity, "means": mean, "deviations": deviation}
    return {
        "index": {"tenor": f"{round(12 * lattice.period)}M"},
        "curve": {"type": "flat", "rate": lattice.rate},
        "horizon": horizon,
        "dynamics": jumping if intensity else {"type": "gaussian"},
        "factors": 1,
        "volatility": {"type": "constant", "value": lattice.vol},
    }


def schedule(start: float, end: float, period: float = 1) -> list[float]:
    """The dates of a regular schedule, with both its ends."""
    return np.arange(start, end + period / 2, period, dtype=float).tolist()


def priced(model: dict[str, Any], deal: dict[str, Any], paths: int, method: str = "monte_carlo") -> Result:
    """Prices one deal, with the default settings but for the paths."""
    request = {"model": model, "deals": [deal], "method": method, "simulation": {"paths": paths}}
    return engine.price(PriceRequest.model_validate(request)).results[0]


def exposed(model: dict[str, Any], deal: dict[str, Any], paths: int, **fields: Any) -> ExposureResponse:
    """Finds one deal's exposure. The keywords are further fields of the request."""
    request = {"model": model, "deals": [deal], "simulation": {"paths": paths}} | fields
    return engine.exposure(ExposureRequest.model_validate(request))
