"""The moments E[exp(w X)] of the variance X that a rate realises under a square-root process.

With X the integral of v s^2 and dv = kappa (1 - v) dt + eta sqrt(v) dZ from v = 1, the moment is exp(-A - B). Going
back in time from A = B = 0,

    dB / dt = q - kappa B - eta^2 B^2 / 2,        dA / dt = kappa B,        q = -w s^2.

This is Riccati's equation, which has a closed form over each span in which s and eta are constant.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expm1, log1p  # NumPy's lose digits on complex numbers

from engine.arrays import Array, Indices

# The formulas divide by these, and a smaller value changes no price that matters.
_LEAST_VOL_OF_VOL = 1e-4
_LEAST_MEAN_REVERSION = 1e-6


class VarianceSpans(NamedTuple):
    """The runs of time over which each rate's volatility s and vol of vol are constant. A span may have no length."""

    variances: Array  # [span, rate]: s^2 times the length
    lengths: Array  # [span, rate]
    vols_of_vol: Array  # [span, rate]
    mean_reversion: Array  # [1]

    def of(self, rates: Indices, spans: Indices | slice = slice(None)) -> "VarianceSpans":
        """The part of this table that holds those rates and spans."""
        return VarianceSpans(
            self.variances[spans][:, rates],
            self.lengths[spans][:, rates],
            self.vols_of_vol[spans][:, rates],
            self.mean_reversion,
        )


class LogMoments(NamedTuple):
    """The logarithms [rate, node] of the moments, and their derivatives if those were asked for. All are complex."""

    values: Any
    variances: Any = None  # [span, rate, node]
    vols_of_vol: Any = None  # [span, rate, node]
    mean_reversion: Any = None
    argument: Any = None  # by w


class _Coefficients(NamedTuple):
    """The equation's terms, shaped to broadcast over [span, rate, node]."""

    kappa: float
    eta_squared: Array
    lengths: Array
    per_length: Array
    q: Any


def _coefficients(spans: VarianceSpans, w: Any) -> _Coefficients:
    lengths = spans.lengths[..., None]
    per_length = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 1e-12)
    return _Coefficients(
        kappa=max(float(spans.mean_reversion[0]), _LEAST_MEAN_REVERSION),
        eta_squared=np.square(np.maximum(spans.vols_of_vol, _LEAST_VOL_OF_VOL))[..., None],
        lengths=lengths,
        per_length=per_length,
        q=-w * (spans.variances[..., None] * per_length),
    )


def real_log_moments(spans: VarianceSpans, w: Array) -> Array:
    """The logarithm of the moment at real w [rate, node], to about eight digits. It is infinite where that explodes."""
    kappa, eta_squared, lengths, _, q = _coefficients(spans, w)
    squared_speed = kappa**2 + 2 * eta_squared * q
    speed = np.sqrt(np.abs(squared_speed)) + 1e-150
    angle = speed * lengths / 2
    # The solution is hyperbolic for a real speed, where it is scaled by 1 / cosh, and circular for an imaginary one.
    is_circular = squared_speed < 0
    tangent = np.tan(np.minimum(angle, np.pi) / 2)
    cosine = np.where(is_circular, (1 - tangent**2) / (1 + tangent**2), 1.0)
    sine = np.where(is_circular, 2 * tangent / (1 + tangent**2), np.tanh(angle)) / speed
    log_cosh = np.where(is_circular, 0.0, angle + np.log1p(np.exp(-2 * np.minimum(angle, 40))) - np.log(2))

    constant, slope = cosine + kappa * sine, eta_squared * sine
    kept, added = cosine - kappa * sine, 2 * q * sine
    b = np.zeros_like(w)
    denominators = np.empty_like(q)
    with np.errstate(all="ignore"):
        for span in reversed(range(len(q))):
            denominators[span] = constant[span] + slope[span] * b
            b = (kept[span] * b + added[span]) / denominators[span]
        a = (2 * kappa / eta_squared * (np.log(denominators) + log_cosh - kappa * lengths / 2)).sum(axis=0)
    explodes = (~(denominators > 0) | (is_circular & (angle >= np.pi))).any(axis=0)
    return np.where(explodes, np.inf, -a - b)


def log_moments(spans: VarianceSpans, w: Any, with_slopes: bool) -> LogMoments:
    """The logarithm of the moment at complex w [rate, node], off the real axis or below the explosion.

    Over a span of length h, with the speed D = sqrt(kappa^2 + 2 eta^2 q) and the fixed point F = 2 q / (D + kappa),
    B - F shrinks by exp(-D h) / N, where N = 1 + eta^2 (B - F) (1 - exp(-D h)) / (2 D), and A grows by
    kappa (F h + 2 log(N) / eta^2).
    """
    kappa, eta_squared, lengths, per_length, q = _coefficients(spans, w)
    speed = np.sqrt(kappa**2 + 2 * eta_squared * q)
    lost = -expm1(-speed * lengths)
    decay = 1 - lost
    memory = lost / speed
    fixed_point = 2 * q / (speed + kappa)
    half_spread = eta_squared * memory / 2
    gaps = np.empty_like(q)
    b = np.zeros_like(w)
    for span in reversed(range(len(q))):
        gaps[span] = gap = b - fixed_point[span]
        b = fixed_point[span] + gap * decay[span] / (1 + half_spread[span] * gap)
    log_n = log1p(half_spread * gaps)
    growth = fixed_point * lengths + 2 / eta_squared * log_n
    values = -b - kappa * growth.sum(axis=0)
    if not with_slopes:
        return LogMoments(values)

    # The adjoint of A + B, forward in time. b_bar[span] is by the B that the span gives.
    per_n = 1 / (1 + half_spread * gaps)
    shrinkage = decay * per_n
    carried, gained = shrinkage * per_n, kappa * memory * per_n
    b_bar = np.ones((len(q) + 1, *w.shape), complex)
    for span in range(len(q)):
        b_bar[span + 1] = b_bar[span] * carried[span] + gained[span]
    n_bar = 2 * kappa / eta_squared * per_n - b_bar[:-1] * gaps * carried
    fixed_point_bar = (b_bar[:-1] + kappa * lengths - b_bar[1:]) / (speed + kappa)  # over D + kappa
    speed_bar = (
        n_bar * eta_squared * gaps * (lengths * decay - memory) / (2 * speed)
        - b_bar[:-1] * gaps * lengths * shrinkage
        - fixed_point_bar * fixed_point
    ) / speed  # over D
    q_bar = (2 * fixed_point_bar + speed_bar * eta_squared) * per_length  # over the length
    eta_squared_bar = n_bar * memory * gaps / 2 - 2 * kappa * log_n / np.square(eta_squared) + speed_bar * q
    return LogMoments(
        values=values,
        variances=w * q_bar,
        vols_of_vol=-2 * np.sqrt(eta_squared) * eta_squared_bar,
        mean_reversion=-(growth - fixed_point_bar * fixed_point + speed_bar * kappa).sum(axis=0),
        argument=(q_bar * spans.variances[..., None]).sum(axis=0),
    )
