"""Refuses a request that is larger than the settings allow."""

from typing import Any

from schemas.base import InputError, Loc
from service.settings import Settings

_SABR_STRIKES = 7

CURES = {
    "deals": "Split the deals between requests.",
    "periods": "Split the deals between requests.",
    "operations": "The simulated payoffs have too many operations: split the deals between requests.",
    "sensitivities": "Use greeks_for 'total' or scenarios_for 'total', or split the deals between requests.",
    "quotes": "Leave some quotes out.",
    "forwards": "Use a shorter horizon or a longer index tenor.",
    "factors": "Use fewer factors.",
    "steps": "Use fewer steps_per_period.",
    "paths": "Use fewer paths.",
}


def check_size(settings: Settings, size: str, value: int, loc: Loc) -> None:
    """Raises `too_large` if the value is over the setting `max_<size>`."""
    limit = getattr(settings, f"max_{size}")
    if value > limit:
        setting = f"LMM_MAX_{size.upper()}"
        msg = f"{value:,} {size} are more than this service's limit of {limit:,} ({setting}). {CURES[size]}"
        raise InputError(loc, msg, "too_large")


def check_stated_sizes(settings: Settings, request: Any) -> None:
    """Checks the sizes that a request's JSON states. The engine reports the others as it resolves them.

    This comes before the schema, which is slow on a large request and has ceilings of its own. So the JSON may have
    any shape: what is malformed counts as nothing here, and the schema refuses it.
    """
    check_size(settings, "deals", len(_list_at(request, "deals")), ("deals",))
    for market in ("market", "later_market"):
        check_size(settings, "quotes", _quote_count(_at(request, market)), (market,))
    for size, loc in (
        ("paths", ("simulation", "paths")),
        ("factors", ("settings", "factors")),
        ("factors", ("model", "factors")),
    ):
        value = _at(request, *loc)
        if isinstance(value, int) or (isinstance(value, float) and value.is_integer()):
            check_size(settings, size, int(value), loc)


def check_work(settings: Settings, paths: int, work_per_path: int, spent: float) -> None:
    """Raises `too_large` if a simulation, after the work `spent` by the request's earlier ones, passes the limit."""
    total = spent + paths * work_per_path
    if total > settings.max_work:
        most_paths = int((settings.max_work - spent) // work_per_path)
        cure = f"Use at most {most_paths:,} paths, or" if most_paths >= 2 and not spent else "Use fewer paths, or"
        msg = (
            f"{paths:,} paths bring the work, paths x (steps x forwards x factors + payoffs), to {total:.2g}: more "
            f"than this service's limit of {settings.max_work:.2g} (LMM_MAX_WORK). "
            f"{cure} fewer steps, factors or deals."
        )
        raise InputError(("simulation", "paths"), msg, "too_large")


def _quote_count(market: Any) -> int:
    count = len(_list_at(market, "swap_correlations"))
    for other in _list_at(market, "other_currencies"):
        count += _quote_count(other | {"other_currencies": None}) if isinstance(other, dict) else 0
    for curve in ("curve", "discount_curve"):
        count += len(_list_at(market, curve, "quotes"))
    for kind in ("caplets", "caps", "swaptions"):
        for quotes in _list_at(market, kind):
            if grid := _list_at(quotes, "vols"):
                count += _cell_count(grid)
            else:  # a single quote, or a cube of SABR smiles that are each read at several strikes
                smiles = len(_list_at(quotes, "expiries")) * len(_list_at(quotes, "tenors"))
                count += smiles * (len(_list_at(quotes, "offsets")) or _SABR_STRIKES) or 1
    return count


def _cell_count(grid: Any) -> int:
    """Counts the quotes of a grid or a cube. A hole is no quote."""
    return sum(map(_cell_count, grid)) if isinstance(grid, list) else int(grid is not None)


def _at(value: Any, *keys: str) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _list_at(value: Any, *keys: str) -> list[Any]:
    items = _at(value, *keys)
    return items if isinstance(items, list) else []
