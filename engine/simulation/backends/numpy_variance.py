"""The stochastic variance's step of kernel/variance.h, and its adjoint, in NumPy. Arrays are [path]."""

import numpy as np

from engine.simulation.columns import StepConstant
from engine.simulation.types import Reals

_SWITCH_OVER = 1.5  # the dispersion above which the variance is 0 or exponential, and not a squared normal


class VarianceStep:
    """Andersen's quadratic-exponential step from the variance `before`, by the standard normal draws `z`."""

    def __init__(self, before: Reals, z: Reals, constants: Reals) -> None:
        self._before = before
        self._z = z
        self._length = constants[StepConstant.LENGTH]
        self._end = constants[StepConstant.END]
        self._decay = constants[StepConstant.VARIANCE_DECAY]
        self._slope = constants[StepConstant.VARIANCE_SLOPE]
        self._mean = 1 + (before - 1) * self._decay
        variance = before * self._slope + constants[StepConstant.VARIANCE_INTERCEPT]
        self._dispersion = variance / np.maximum(self._mean**2, 1e-30)

        half_dispersion = np.minimum(self._dispersion, _SWITCH_OVER) / 2
        self._centre = (1 - half_dispersion) ** 0.25
        self._spread = np.sqrt(half_dispersion / (1 + self._centre**2))
        scale = (self._dispersion + 1) / 2
        self._excess = np.maximum(-_log_tail(z) - np.log(scale), 0)
        quadratic = np.square(self._centre + self._spread * z)
        self._multiple = np.where(self._dispersion > _SWITCH_OVER, scale * self._excess, quadratic)
        self.after = self._mean * self._multiple
        self.step_mean = (before + self.after) / 2

    def terms_of_sums(self, shocks: Reals) -> Reals:
        """What the step adds to each `VarianceSum`, given the factors' shocks times the root of `step_mean`."""
        surprise = self.after - self._mean
        damped = surprise / np.sqrt(1 + self._mean)
        return np.array(
            [self.step_mean * self._length, surprise, surprise * self._end, damped, *shocks * self._length**0.5]
        )

    def adjoint(self, after_bar: Reals, step_mean_bar: Reals) -> tuple[Reals, Reals]:
        """Returns the derivatives by `before`, and by the step's decay, slope and intercept, [3, path]."""
        after_bar = after_bar + step_mean_bar / 2
        normal = self._centre + self._spread * self._z
        quadratic_slope = normal * (self._z / np.maximum(self._spread, 1e-10) - 1 / self._centre) / self._centre**2 / 4
        exponential_slope = (self._excess > 0) * (self._excess - 1) / 2
        multiple_slope = np.where(self._dispersion > _SWITCH_OVER, exponential_slope, quadratic_slope)
        mean_bar = after_bar * (self._multiple - 2 * self._dispersion * multiple_slope)
        variance_bar = after_bar * multiple_slope / np.maximum(self._mean, 1e-15)
        before_bar = step_mean_bar / 2 + mean_bar * self._decay + variance_bar * self._slope
        return before_bar, np.array([mean_bar * (self._before - 1), variance_bar * self._before, variance_bar])


def _log_tail(z: Reals) -> Reals:
    """The logarithm of the normal tail above z, by the kernel's approximation, so that the two agree path by path."""
    terms = np.array([1.330274429, -1.821255978, 1.781477937, -0.356563782, 0.319381530, 0], z.dtype)
    ratio = np.polyval(terms, 1 / (1 + 0.2316419 * np.abs(z))) * 0.3989422804014327
    return np.where(z > 0, np.log(ratio) - z * z / 2, np.log1p(-ratio * np.exp(-z * z / 2)))
