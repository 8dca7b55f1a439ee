"""Calibrates the LIBOR market model, and prices interest-rate derivatives in it, from Python or a notebook.

    prices = lmm.price(index="USD-SOFR", valuation_date="2025-02-10", curve="curve.csv", deals="deals.csv")
    prices.to_frame()

`calibrate`, `implied`, `price`, `explain`, `exposure`, `paths` and `report` work in this process, and a `Client` has
the same methods for a running service. Each kind of deal has a constructor, such as `Swaption`. Nothing is loaded until
it is used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lmm.errors import Problem, RequestError, ResultWarning, UnavailableError
from lmm.shadowing import check_not_hidden

if TYPE_CHECKING:
    from lmm.client import Client, calibrate, explain, exposure, implied, paths, price, report
    from lmm.results.calibration import Calibration
    from lmm.results.explanation import Explanation
    from lmm.results.exposure import Exposure
    from lmm.results.implied import Implied
    from lmm.results.paths import Paths
    from lmm.results.prices import Prices

__all__ = [
    "Calibration",
    "Client",
    "Explanation",
    "Exposure",
    "Implied",
    "Paths",
    "Prices",
    "Problem",
    "RequestError",
    "ResultWarning",
    "UnavailableError",
    "calibrate",
    "explain",
    "exposure",
    "implied",
    "paths",
    "price",
    "report",
]

_MODULES = {
    "Calibration": "lmm.results.calibration",
    "Client": "lmm.client",
    "Explanation": "lmm.results.explanation",
    "Exposure": "lmm.results.exposure",
    "Implied": "lmm.results.implied",
    "Paths": "lmm.results.paths",
    "Prices": "lmm.results.prices",
    "calibrate": "lmm.client",
    "explain": "lmm.client",
    "exposure": "lmm.client",
    "implied": "lmm.client",
    "paths": "lmm.client",
    "price": "lmm.client",
    "report": "lmm.client",
}

check_not_hidden()


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        check_not_hidden()  # again, since a notebook may have changed its folder
        return getattr(import_module(_MODULES[name]), name)
    if name[:1].isupper() and name in (constructors := _deal_constructors()):
        return constructors[name]
    raise AttributeError(f"module 'lmm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_deal_constructors()])


def _deal_constructors() -> dict[str, Any]:
    check_not_hidden()
    return import_module("lmm.deals").CONSTRUCTORS
