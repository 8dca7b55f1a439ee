"""Decides what a calibration does about the smile: which parameters it fits, and whether the wings count."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.calibration.parameters.jumps import JumpParameters
from engine.calibration.parameters.local_vol import LocalVolParameters
from engine.calibration.parameters.skew import SkewParameters
from engine.calibration.parameters.smile import (
    ScalarParameters,
    SmileParameters,
    fits_a_smile,
    open_fields,
    scalar_parameters,
)
from engine.calibration.quotes.arbitrage import arbitrage_warnings
from engine.calibration.search.problem import Problem, Solution
from engine.calibration.targets.targets import Targets
from engine.calibration.targets.weights import smiles_of
from engine.market.curve import Curves
from engine.market.quotes import Kind, Quote, QuotedSwap
from schemas.base import InputError, Notice
from schemas.calibration import BidAskError, CalibrationSettings
from schemas.model import JumpDiffusion, LocalVol, LocalVolSurface, Normal, StochasticVol

_AT_THE_MONEY = 1e-4  # a strike within this of the forward
_CLOSE_FIT = 0.01  # as a share of each vol


class Smile(NamedTuple):
    """The dynamics that a search moves through, and the targets under those that it starts from."""

    parameters: SmileParameters
    targets: Targets
    warnings: list[Notice]


def has_smile(quotes: Sequence[Quote]) -> bool:
    """Whether any option is quoted at two strikes or more."""
    return any(len({(quote.strike, quote.offset) for quote in smile}) > 1 for smile in _smiles(quotes))


def _smiles(quotes: Sequence[Quote]) -> list[list[Quote]]:
    return [[quotes[number] for number in smile] for smile in smiles_of(quotes)]


def fits_a_skew_surface(settings: CalibrationSettings) -> bool:
    """Whether the settings ask for stochastic volatility, and leave its skew wholly open."""
    return isinstance(settings.dynamics, StochasticVol) and settings.dynamics.shift is None and not settings.fit_shift


def fits_jumps(settings: CalibrationSettings) -> bool:
    """Whether the settings ask for jumps, and leave anything about them open."""
    return isinstance(settings.dynamics, JumpDiffusion) and bool(open_fields(settings.dynamics))


def has_one_skew(problem: Problem, solution: Solution) -> bool:
    """Whether a fitted skew surface may be more than the quotes need: it meets them all, and is never negative."""
    terms = solution.model.stochastic
    if terms is None or not fits_a_skew_surface(problem.settings):
        return False
    market = solution.targets.market
    return bool((np.abs(solution.values - market) <= _CLOSE_FIT * np.abs(market)).all() and terms.skews.min() > 0)


def choose_smile(problem: Problem) -> Smile:
    """The parameters of the dynamics that the settings leave to be fitted."""
    settings, given = problem.settings, problem.settings.dynamics
    longest_accrual = float(problem.grid.accruals.max())
    if not fits_a_smile(settings):
        fixed = scalar_parameters(settings, problem.quotes, 0.0, longest_accrual)
        return Smile(fixed, problem.targets_for(fixed.dynamics(fixed.start)), [])

    _check_stochastic_terms(settings)
    targets = problem.targets_for(Normal(type="normal"))
    instruments = targets.instruments
    warnings: list[Notice] = []
    parameters: SmileParameters
    if isinstance(given, LocalVol) and not settings.fit_shift:
        if has_smile(problem.quotes):
            parameters = LocalVolParameters(instruments, problem.quoted_count, settings.smoothness)
            warnings = arbitrage_warnings(instruments)
        else:
            parameters = ScalarParameters(_flat_local_vol(instruments.today.forwards.tolist()))
            msg = "No option is quoted at two strikes, so the local volatility is flat. Quote more strikes for a smile."
            warnings = [Notice(type="no_smile_quoted", msg=msg, loc=["settings", "dynamics"])]
    else:
        if isinstance(given, StochasticVol) and fits_a_skew_surface(settings):
            parameters = SkewParameters(given, instruments, problem.quoted_count, settings.smoothness)
        elif isinstance(given, JumpDiffusion) and not settings.fit_shift:
            parameters = JumpParameters(given, instruments, problem.quoted_count, settings.smoothness)
        else:
            lowest = min(instruments.today.forwards.min(), instruments.strikes.min())
            parameters = scalar_parameters(settings, problem.quotes, lowest, longest_accrual)
        _check_smile_is_quoted(problem)
    return Smile(parameters, problem.targets_for(parameters.dynamics(parameters.start), like=targets), warnings)


def _flat_local_vol(centres: list[float]) -> LocalVol:
    surface = LocalVolSurface(centres=centres, width=0.01, reach=0.05, values=[[1.0, 1.0]] * len(centres))
    return LocalVol(type="local_vol", surface=surface)


def _check_stochastic_terms(settings: CalibrationSettings) -> None:
    given = settings.dynamics
    if not isinstance(given, StochasticVol):
        return
    if given.skew is not None and (given.shift is None or settings.fit_shift):
        msg = "A skew means nothing without its shift. Give the shift and no fit_shift, or leave the skew to be fitted."
        raise InputError(("settings", "dynamics", "skew"), msg)
    if given.vol_of_vol_scales is not None and given.vol_of_vol is None:
        msg = "These scales multiply a vol_of_vol, which is left out. Give it, or leave both to be fitted."
        raise InputError(("settings", "dynamics", "vol_of_vol_scales"), msg)


def _check_smile_is_quoted(problem: Problem) -> None:
    if has_smile(problem.quotes):
        return
    settings = problem.settings
    field = "shift" if settings.fit_shift else open_fields(settings.dynamics)[0]
    loc = ("settings", "fit_shift") if settings.fit_shift else ("settings", "dynamics", field)
    raise InputError(loc, f"Only a smile shows the {field}. Give that, or quote an option at two or more strikes.")


def money_first_kinds(quotes: Sequence[Quote], settings: CalibrationSettings) -> frozenset[Kind]:
    """The kinds of quote that get a trader's weights: those with smiles that no fit is likely to meet in full.

    A kind with weights or spreads of the user's own keeps those.
    """
    if not fits_a_smile(settings):
        return frozenset()
    has_few_parameters = fits_a_skew_surface(settings) or fits_jumps(settings)
    kinds: list[Kind] = ["swaptions", "caps", "caplets"] if has_few_parameters else ["swaptions"]
    groups = {kind: [quote for quote in quotes if quote.kind == kind] for kind in kinds}
    return frozenset(kind for kind, group in groups.items() if has_smile(group) and not _is_weighted(group, settings))


def _is_weighted(quotes: Sequence[Quote], settings: CalibrationSettings) -> bool:
    return isinstance(settings.error, BidAskError) or any(quote.weight != 1 for quote in quotes)


def without_wings(quotes: list[Quote], settings: CalibrationSettings, curves: Curves) -> list[Quote]:
    """The quotes, with no weight on a cube's wings if nothing in the model could fit them.

    They would only drag the vols at the money away from theirs. Weights or spreads say what matters, so are obeyed.
    """
    swaptions = [quote for quote in quotes if quote.kind == "swaptions"]
    if fits_a_smile(settings) or _is_weighted(swaptions, settings):
        return quotes
    wings = {quote for smile in _smiles(swaptions) if len(smile) > 1 for quote in _wings(smile, curves)}
    return [replace(quote, weight=0.0) if quote in wings else quote for quote in quotes]


def _wings(smile: list[Quote], curves: Curves) -> list[Quote]:
    """All but the quotes at the money or, with none there, the nearest on each side of it."""
    swap = smile[0].underlying
    assert isinstance(swap, QuotedSwap)
    rate = float(swap.legs.par_rate(curves))
    moneyness = np.array([quote.offset if quote.strike is None else quote.strike - rate for quote in smile])
    is_kept = np.abs(moneyness) <= _AT_THE_MONEY
    if not is_kept.any():
        nearest = moneyness[moneyness > 0].min(initial=np.inf), moneyness[moneyness < 0].max(initial=-np.inf)
        is_kept = np.isin(moneyness, nearest)
    return [quote for quote, kept in zip(smile, is_kept, strict=True) if not kept]
