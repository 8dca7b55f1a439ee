"""The parts of the dynamics that a calibration fits, and the simplest of them: a shift, a beta, a vol of vol."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from copy import copy
from typing import NamedTuple, Protocol, Self

import numpy as np

from engine.arrays import Array
from engine.calibration.targets.formulas import OptionSlopes
from engine.calibration.targets.targets import Targets
from engine.market.quotes import Quote
from engine.model.model import Model
from schemas.base import MAX_VOL, InputError, Notice
from schemas.calibration import CalibrationSettings
from schemas.model import MIN_BETA, Cev, Displaced, Dynamics, Gaussian, Lognormal, Mixed, StochasticVol

_LEAST_ROOM = 1e-4  # between the shift and the least that keeps every forward and strike positive
_USUAL_SHIFTED_RATE = 0.06  # to start from
_FAINT_PENALTY = 1e-4  # on leaving the start, for a parameter that the quotes leave open
_OUT_OF_RANGE = "the skew is outside what these dynamics can give."
_FIT_SHIFT = ("settings", "fit_shift")


class SmileParameters(Protocol):
    """A family of dynamics that a search moves through. `start`, `prior` and each of the `bounds` are [parameter]."""

    start: Array
    prior: Array
    bounds: tuple[Array, Array]
    regularisation: Array  # [row, parameter]: its product with parameters - prior joins the errors of the fit

    def dynamics(self, parameters: Array) -> Dynamics:
        """The dynamics as a model document holds them."""

    def option_jacobian(
        self, targets: Targets, variances: Array, slopes: OptionSlopes, parameters: Array
    ) -> Array | None:
        """The derivatives [option, parameter] of the options' values, or None if they must be found by differences."""

    def adjoint(self, adjoints: Mapping[str, Array], model: Model, parameters: Array) -> Array | None:
        """Turns derivatives [row, ...] by the model's volatility arrays into derivatives [row, parameter].

        It is None where those arrays do not show what the parameters do.
        """

    def warnings(self, parameters: Array) -> list[Notice]:
        """The reasons to doubt a fit that ends at these parameters."""


class SurfaceParameters(ABC):
    """What the `SmileParameters` of a whole surface share: it is centred on today's forwards, and moves with them."""

    centres: Array  # [forward]

    def centred_on(self, forwards: Array) -> Self:
        """The same family of surfaces, around other forwards."""
        moved = copy(self)
        moved.centres = forwards
        return moved

    @abstractmethod
    def centres_adjoint(self, adjoints: Mapping[str, Array], model: Model) -> Array:
        """Turns derivatives [row, ...] by the model's volatility arrays into those [row, forward] by the centres."""

    def warnings(self, parameters: Array) -> list[Notice]:
        """There are no warnings, since a surface that is held at its bounds shows in the quotes that it misses."""
        return []


def shifted_centres_adjoint(adjoints: Mapping[str, Array], model: Model) -> Array:
    """The derivatives [row, interval, forward] by the term c + shift of a stochastic model's local volatility.

    Only (c + shift) g and skew / (c + shift) matter, so raising that term is raising g and lowering the skew.
    """
    assert model.stochastic is not None
    per_log = (
        np.einsum("rpif,pif->rpi", adjoints["loadings"], model.loadings) - adjoints["skews"] * model.stochastic.skews
    )
    return per_log / (model.stochastic.centres + model.shifts)


class _Scalar(NamedTuple):
    """A field of the dynamics: `scale` (x + `origin`), where x is the parameter, or if `is_log` its exponential."""

    field: str
    start: float
    low: float
    high: float
    is_log: bool = True
    origin: float = 0.0
    scale: float = 1.0
    why_no_lower: str = _OUT_OF_RANGE

    def parameter(self, value: float) -> float:
        x = value / self.scale - self.origin
        return float(np.log(x)) if self.is_log else x

    def value(self, parameter: float) -> float:
        x = np.exp(parameter) if self.is_log else parameter
        return float(np.clip(self.scale * (x + self.origin), self.low, self.high))

    def slope(self, parameter: float) -> float:
        return self.scale * float(np.exp(parameter) if self.is_log else 1.0)


class ScalarParameters:
    """The `SmileParameters` that are single fields of the given dynamics. There may be none at all."""

    def __init__(self, given: Dynamics, scalars: Sequence[_Scalar] = ()) -> None:
        self._given = given
        self._scalars = scalars
        self.start = self.prior = np.array([scalar.parameter(scalar.start) for scalar in scalars])
        self.bounds = (
            np.array([scalar.parameter(scalar.low) for scalar in scalars]),
            np.array([scalar.parameter(scalar.high) for scalar in scalars]),
        )
        self.regularisation = _FAINT_PENALTY * np.eye(len(scalars))

    def dynamics(self, parameters: Array) -> Dynamics:
        """The given dynamics, with the fitted fields filled in."""
        fitted = {scalar.field: scalar.value(x) for scalar, x in zip(self._scalars, parameters, strict=True)}
        return self._given.model_copy(update=fitted)

    def option_jacobian(self, targets: Targets, variances: Array, slopes: OptionSlopes, parameters: Array) -> None:
        """Gives none: a shift changes the rates' weights too, and differences are cheap for so few parameters."""

    def adjoint(self, adjoints: Mapping[str, Array], model: Model, parameters: Array) -> Array | None:
        """The derivatives [row, parameter] under stochastic volatility, whose arrays show every field's effect."""
        terms = model.stochastic
        if terms is None or not self._scalars:
            return None
        assert isinstance(model.dynamics, StochasticVol)
        field_adjoints = {
            "shift": shifted_centres_adjoint(adjoints, model).sum(axis=(1, 2)),
            "vol_of_vol": adjoints["vols_of_vol"] @ terms.vols_of_vol / (model.dynamics.vol_of_vol or 1.0),
            "mean_reversion": adjoints["mean_reversion"][:, 0],
        }
        pairs = zip(self._scalars, parameters, strict=True)
        return np.column_stack([field_adjoints[scalar.field] * scalar.slope(x) for scalar, x in pairs])

    def warnings(self, parameters: Array) -> list[Notice]:
        """A warning if the parameter that sets the skew has reached the end of its range."""
        warnings = []
        for scalar, parameter, low, high in zip(self._scalars, parameters, *self.bounds, strict=True):
            if scalar.field in ("shift", "alpha", "beta") and min(parameter - low, high - parameter) < 1e-2:
                reason = scalar.why_no_lower if parameter - low < high - parameter else _OUT_OF_RANGE
                msg = f"The best {scalar.field} is at the end of its range: {reason}"
                warnings.append(Notice(type="shift_at_limit", msg=msg, loc=["settings", "dynamics"]))
        return warnings


def fits_a_smile(settings: CalibrationSettings) -> bool:
    """Whether the settings leave any part of the dynamics to be fitted."""
    return settings.fit_shift or bool(open_fields(settings.dynamics))


def open_fields(dynamics: Dynamics | None) -> list[str]:
    """The fields that a model needs and these dynamics leave out."""
    return [name for name, value in dynamics or () if value is None and name != "skew" and "_scales" not in name]


def scalar_parameters(
    settings: CalibrationSettings, quotes: Sequence[Quote], lowest: float, accrual: float
) -> ScalarParameters:
    """The fields that the settings leave to be fitted.

    lowest: of today's forwards and the strikes. accrual: the longest.
    """
    given = settings.dynamics or (
        Displaced(type="displaced", shift=0.0) if settings.fit_shift else _default_dynamics(quotes, accrual)
    )
    if settings.fit_shift and not isinstance(given, Displaced | Mixed | StochasticVol):
        raise InputError(_FIT_SHIFT, f"The {given.type} dynamics have no shift to fit. Use displaced or mixed ones.")
    scalars = []
    if settings.fit_shift or (isinstance(given, StochasticVol) and given.shift is None):
        scalars.append(_shift(isinstance(given, Mixed), lowest, accrual))
    if isinstance(given, Cev) and given.beta is None:
        scalars.append(_Scalar("beta", 0.5, MIN_BETA, 1.0, is_log=False))
    if isinstance(given, StochasticVol) and given.vol_of_vol is None:
        scalars.append(_Scalar("vol_of_vol", 0.8, 1e-3, MAX_VOL))
    if isinstance(given, StochasticVol) and given.mean_reversion is None:
        scalars.append(_Scalar("mean_reversion", 0.3, 1e-3, 10.0))
    return ScalarParameters(given, scalars)


def _shift(is_mixed: bool, lowest: float, accrual: float) -> _Scalar:
    """The shift as the logarithm of its room, along which the best log vols move in a straight line."""
    most = 1 / accrual if is_mixed else min(1 / accrual, 1.0)
    least = max(_LEAST_ROOM - lowest, 0.0 if is_mixed else -0.5)
    if least >= most:
        raise InputError(_FIT_SHIFT, f"No shift up to {most:g} keeps a rate of {lowest:g} positive. Drop that strike.")
    start = min(max(_USUAL_SHIFTED_RATE - lowest, least + 0.01), (least + most) / 2)
    reason = _OUT_OF_RANGE
    if least == _LEAST_ROOM - lowest:
        reason = (
            f"it must keep every strike, and every forward to the horizon, positive, and the lowest is {lowest:.4g}. "
            "Drop the lowest strikes or shorten the horizon, or fit the skew with the dynamics 'stochastic_vol'."
        )
    field, scale = ("alpha", accrual) if is_mixed else ("shift", 1.0)
    return _Scalar(field, start * scale, least * scale, most * scale, origin=-lowest, scale=scale, why_no_lower=reason)


def _default_dynamics(quotes: Sequence[Quote], accrual: float) -> Dynamics:
    """The dynamics whose smile is flattest in the quotes' own units."""
    shift = max(quote.shift for quote in quotes)
    if shift * accrual > 1 or any(quote.vol_type == "normal" for quote in quotes):
        return Gaussian(type="gaussian")
    return Displaced(type="displaced", shift=shift) if shift else Lognormal(type="lognormal")
