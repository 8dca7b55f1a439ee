"""Checks that a simulation's measure and steps can be trusted."""

from collections.abc import Sequence

import numpy as np

from engine.arrays import Array
from engine.formulas.underlyings import grid_forwards
from engine.model.model import Model
from engine.model.steps import deviations_from_absorption
from engine.model.tails import has_heavy_spot_tail, spot_tail_weight
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.pricing.monte_carlo.control_variates import MIN_PATHS_FOR_CONTROLS
from engine.pricing.monte_carlo.statistics import mean_and_error
from engine.products.product import Product
from schemas.base import InputError, Notice
from schemas.pricing import Simulation

_CHECKED_BONDS = 4
_MARTINGALE_ERRORS = 5  # standard errors, and
_MARTINGALE_TOLERANCE = 5e-4  # a share of the bond's price, that a bond may be out by
_NOISY_BOND = 0.05  # a standard error, as a share of the bond's price, that only a heavy tail explains
_HEAVY_TAIL = 0.3
_OFTEN_ABSORBED = 2.0  # standard deviations


def is_finite(means: Array) -> bool:
    """Whether all of those are numbers that can still be squared."""
    return bool(means.min(initial=0.0) > -1e100 and means.max(initial=0.0) < 1e100)


def check_finite(means: Array, settings: Simulation) -> None:
    """Raises if any path overflowed."""
    if not is_finite(means):
        raise InputError(
            ("simulation",),
            f"Some paths overflowed {settings.precision}: the volatility is too high for so long a horizon. "
            "Use the spot measure and float64, a lower volatility, or displaced or gaussian dynamics.",
            "overflow",
        )


def bonds_by_curve(
    products: Sequence[Product], state: CurveState, last_time: float
) -> dict[CurveState, dict[int, Expression]]:
    """The `checked_bonds` of each curve that those products read on paths that end at `last_time`."""
    if state.model.others is None:
        return {state: checked_bonds(state, last_time)}
    ends: dict[CurveState, float] = {}
    for product in products:
        for curve in product.curves(state):
            ends[curve] = max(ends.get(curve, 0.0), min(product.extent.last_curve_time, last_time))
    return {curve: checked_bonds(curve, end) for curve, end in ends.items()}


def checked_bonds(state: CurveState, last_time: float) -> dict[int, Expression]:
    """A few deflated zero bonds, by their grid dates, which a simulation to `last_time` can check at no extra step.

    Those of a foreign curve are in its own currency, as its model's are.
    """
    model = state.model
    last_reset = np.searchsorted(model.grid.bounds[1:-1], last_time, side="right")
    nodes = np.unique(np.linspace(0, last_reset, _CHECKED_BONDS + 1).round().astype(int)[1:] + 1).tolist()
    if state.key.is_converted:  # it reads a bond when that is paid
        nodes = [node - 1 for node in nodes if node > 1]
    values = model.bonds[nodes] / state.conversion
    paid = state.deflated_payments([state.one] * len(nodes), model.grid.times[nodes], values)
    return dict(zip(nodes, paid, strict=True))


def martingale_warnings(
    model: Model, bonds: list[int], means: Array, counts: Array, numeraire_index: int = 0
) -> list[Notice]:
    """A warning if simulated bonds miss the curve, as they do with coarse steps or a measure with a heavy tail."""
    if not bonds:
        return []
    simulated, errors = mean_and_error(means, counts)
    expected = model.bonds[bonds]
    excess = np.abs(simulated - expected) / (_MARTINGALE_ERRORS * errors + _MARTINGALE_TOLERANCE * expected)
    if counts.sum() >= MIN_PATHS_FOR_CONTROLS:
        excess = np.maximum(excess, errors / (_NOISY_BOND * expected))
    worst = int(excess.argmax())
    if excess[worst] <= 1:
        return []
    code = f"{model.index.currency} " if model.index.exchange else ""
    cure = "Use more paths, or more steps_per_period."
    if numeraire_index > 1:
        cure = "Use the spot measure, more paths, or more steps_per_period."
    elif spot_tail_weight(model, model.grid.times[bonds[worst]]) > 0:
        cure = "Use the terminal measure, more paths, or more steps_per_period."
    msg = (
        f"The {model.grid.times[bonds[worst]]:.3g}-year {code}bond simulates to {simulated[worst]:.6g} with a standard "
        f"error of {errors[worst]:.2g}, but the curve gives {expected[worst]:.6g}, so prices may be out by more than "
        f"their standard errors. {cure}"
    )
    return [Notice(type="martingale_check", msg=msg, loc=["simulation"])]


def absorption_warnings(model: Model) -> list[Notice]:
    """A warning if many paths reach the CEV floor: lifting an overshoot back adds to a forward's mean."""
    if not 0 < model.power < 1 or deviations_from_absorption(model, model.loadings) > _OFTEN_ABSORBED:
        return []
    msg = (
        "Many paths reach these dynamics' floor, where a step's bias fades slowly. Double steps_per_period to see it, "
        "or use a larger shift."
    )
    return [Notice(type="absorption_bias", msg=msg, loc=["simulation", "steps_per_period"])]


def heavy_tail_warnings(model: Model, numeraire_index: int, end: float) -> list[Notice]:
    """A warning if the model says that the measure has a heavy tail.

    A run can miss the rare paths that carry such a tail altogether, and then looks sound.
    """
    if numeraire_index <= 1:
        return _spot_tail_warnings(model, end)
    last_node = min(numeraire_index, model.grid.period(end) + 2)
    nodes = np.unique(np.linspace(0, last_node, 5).astype(int)[1:-1]).tolist()
    if all(
        _tail_weight(model.with_jumps_as_factors, node, numeraire_index) <= _HEAVY_TAIL
        for node in nodes
        if 0 < node < numeraire_index
    ):
        return []
    msg = (
        "This measure's bond has a heavy tail in this model, so standard errors may be far too small. "
        "Use the spot measure."
    )
    return [Notice(type="heavy_tailed_measure", msg=msg, loc=["simulation", "measure"])]


def _spot_tail_warnings(model: Model, end: float) -> list[Notice]:
    if not has_heavy_spot_tail(model, end):
        return []
    msg = (
        "This model's negative skew lets rates fall far, which gives the spot measure's deflator a heavy tail. Prices "
        "may be far too low, and standard errors too small. Use the terminal measure."
    )
    return [Notice(type="heavy_tailed_measure", msg=msg, loc=["simulation", "measure"])]


def _tail_weight(model: Model, node: int, numeraire_index: int) -> float:
    """How heavy the tail is of 1 over the numeraire's bond, at that grid date.

    With s the local volatility and w = d s(L) / (1 + d L), the bond's logarithm has the standard deviation of the sum
    of w g . dW. Its tail is heavy if that is large, and more so where w itself grows with L.
    """
    forwards = grid_forwards(model, np.arange(node, numeraire_index), float(model.grid.times[node]))
    accruals = model.grid.accruals[node:numeraire_index]
    shifted = forwards.rates + forwards.shifts
    weights = accruals * shifted**model.power / (1 + accruals * forwards.rates)
    pseudo_roots = model.pseudo_roots(forwards.forwards, forwards.first_fixing, forwards.last_fixing)
    pseudo_roots = (pseudo_roots * forwards.elasticities(model)[..., None]).sum(axis=2)
    deviation = np.linalg.norm(np.einsum("prf,r->pf", pseudo_roots, weights))
    growth = model.power * shifted ** (model.power - 1) - weights
    convexity = np.mean(np.maximum(growth, 0) * np.sqrt(np.square(pseudo_roots).sum(axis=(0, 2))))
    return float(deviation * (convexity + deviation / 8))
