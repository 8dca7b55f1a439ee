"""The gain of a callable deal's hedge between two dates, on arrays of paths. `kernel/fitted.h` is its twin.

The hedge holds instruments whose gains have a mean of 0, in amounts that depend on the regressors at its start:

    the co-terminal swap      whose mean gain is 0 up to the error of the time step
    u[0], u[1], u[2]          the shocks along three axes: the driver's, and two across it
    u[0]^2 - s^2              for the deal's gamma
    c[j]                      (y + u[0] - K[j])+ less its Bachelier value: a call on the driver
    c[j] u[1], c[j] u[2]      for how that gamma moves with the curve's shape, at every other strike
    the remaining shocks      in one fixed mix

The driver is the combination of the next date's regressors on which exercise there turns. It is measured in standard
deviations of its move, from 0 on the boundary, and y is its expected value. The calls put the gamma where the deal has
it, just short of the boundary.

The shocks' deviation s is 1, except under stochastic volatility. There they are the integrals of sqrt(v) dW, which are
normal once the variance's path is given. The hedge then also holds three sums of the variance's surprises, and the
product of the last of those with u[0], with the gamma, and with every other call.

Under jumps the driver also moves by a (n - E n) + b X, for n jumps whose standard normals sum to X. Once n is given
that is normal too, so a (n - E n) joins y, b X joins u[0], and b^2 n joins s^2. The three surprises are X,
(n - E n)^2 - E n and n - E n. A call that is held alone comes with n - E n times the slope in n of its value.

Nothing else is assumed of the model: a poor fit adds noise, but no bias.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from engine.payoffs import quadratics
from engine.payoffs.arithmetic import normal_call
from engine.payoffs.expression import JumpSum

STRIKES = 5
AXES = 4  # the last is the fixed mix
VARIANCE_TERMS = 4  # s^2, and the three sums
JUMP_TERMS = len(JumpSum)
JUMP_LOADINGS = 3  # a, b, and s^2 with no jump
LEAST_VARIANCE = 1e-12

_FIRST_CALL = 4
_FIRST_CROSSED = _FIRST_CALL + STRIKES
_FIRST_SURPRISE = _FIRST_CROSSED + 6
_FIRST_CROSSED_SURPRISE = _FIRST_SURPRISE + 3
_LONGEST_CALL_AMOUNT = 3  # the constant and the two most telling regressors


class HedgeShape(NamedTuple):
    """What sets the length of a hedge's table.

    The table holds the swap's amount as a quadratic's table; the driver's y [linear function]; the strikes; the axes
    [axis, factor]; under jumps, the driver's loadings on them; and the other amounts [instrument, linear function].
    The linear functions are 1 and each x[i].
    """

    regressors: int
    factors: int
    variance_terms: int  # 0, VARIANCE_TERMS or JUMP_TERMS

    @property
    def has_variance(self) -> bool:
        """Whether s differs between paths."""
        return self.variance_terms > 0

    @property
    def has_jumps(self) -> bool:
        """Whether it does so because of jumps."""
        return self.variance_terms == JUMP_TERMS

    @property
    def instruments(self) -> int:
        """How many there are besides the swap and the fixed mix."""
        return _FIRST_CROSSED_SURPRISE + 5 if self.has_variance else _FIRST_SURPRISE

    @property
    def part_lengths(self) -> list[int]:
        """The lengths of the table's parts, with the quadratic's scaling and coefficients apart."""
        count = self.regressors
        lengths = [2 * count, quadratics.monomial_count(count), count + 1, STRIKES, AXES * self.factors]
        return [*lengths, JUMP_LOADINGS * self.has_jumps, self.instruments * (count + 1)]

    @property
    def table_length(self) -> int:
        """The length of the whole table."""
        return sum(self.part_lengths)

    def amount_lengths(self, with_calls: bool) -> list[int]:
        """For each of those, on how many of the first linear functions its amount may depend. A product has one."""
        linear = self.regressors + 1
        lengths = [linear] * _FIRST_CALL
        lengths += [with_calls * (1 if j % 2 else min(linear, _LONGEST_CALL_AMOUNT)) for j in range(STRIKES)]
        lengths += [int(with_calls)] * 6
        if self.has_variance:
            lengths += [linear] * 3 + [1, 1] + [int(with_calls)] * 3
        return lengths


class Instruments(NamedTuple):
    """The gains [member, instrument, path] of all but the swap and the fixed mix, and the calls' costs."""

    gains: Any
    call_values: Any  # [member, strike, path]


def instruments(
    shape: HedgeShape,
    moneyness: Any,
    shocks: Any,
    variance_terms: Any,
    jump_loadings: Any,
    call: Callable[[Any], Any],
    xp: Any,
) -> Instruments:
    """The instruments of a batch of hedges. Every array is [member, row, path], in the array module `xp`.

    moneyness: y less each strike. shocks: the three u. call: `normal_call`, for that module.
    jump_loadings: [member, JUMP_LOADINGS, 1], which are read only under jumps.
    """

    def bachelier(moneyness: Any, variance: Any) -> Any:
        deviation = xp.sqrt(xp.maximum(variance, LEAST_VARIANCE))
        return deviation * call(moneyness / deviation)

    members, _, paths = shocks.shape
    gains = xp.empty((members, shape.instruments, paths), shocks.dtype)
    gains[:, :3] = shocks
    along = gains[:, :1]
    if shape.has_jumps:
        count, size, expected = (variance_terms[:, row : row + 1] for row in range(JUMP_TERMS))
        a, b, calm = (jump_loadings[:, row : row + 1] for row in range(JUMP_LOADINGS))
        excess = count - expected
        along += b * size
        variance = calm + b * b * count
        rise = bachelier(moneyness + a, calm + b * b * (expected + 1)) - bachelier(moneyness - a * expected, calm)
        moneyness = moneyness + a * excess
        call_values = bachelier(moneyness, variance)
        surprises = xp.concatenate([size, excess * excess - expected, excess], axis=1)
    elif shape.has_variance:
        variance, surprises = variance_terms[:, :1], variance_terms[:, 1:]
        call_values = bachelier(moneyness, variance)
    else:
        variance = 1.0
        call_values = call(moneyness)
    gamma = gains[:, 3:_FIRST_CALL]
    xp.subtract(along * along, variance, out=gamma)
    calls = gains[:, _FIRST_CALL:_FIRST_CROSSED]
    xp.add(moneyness, along, out=calls)
    xp.maximum(calls, 0.0, out=calls)
    calls -= call_values
    for axis, first in ((1, _FIRST_CROSSED), (2, _FIRST_CROSSED + 3)):
        xp.multiply(calls[:, ::2], shocks[:, axis : axis + 1], out=gains[:, first : first + 3])
    if shape.has_variance:
        gains[:, _FIRST_SURPRISE:_FIRST_CROSSED_SURPRISE] = surprises
        crossed = xp.concatenate([along, gamma, calls[:, ::2]], axis=1)
        xp.multiply(crossed, surprises[:, -1:], out=gains[:, _FIRST_CROSSED_SURPRISE:])
    if shape.has_jumps:  # only now, since its product with n - E n would not have a mean of 0
        calls += rise * (excess / (expected + 1))
    return Instruments(gains, call_values)


def hedge_gain(shape: HedgeShape, table: Any, operands: Any) -> Any:
    """The deflated gain [path] of the hedge at the head of that table.

    operands: [row, path]: the regressors and the deflator at its start, the swap's deflated gain, the shocks, and any
    variance terms.
    """
    count, factors, _ = shape
    regressors, [deflator, swap_gain], shocks, variance_terms = np.split(operands, np.cumsum([count, 2, factors]))
    scaling, swap_amount, driver, strikes, axes, jump_loadings, amounts, _ = np.split(
        table, np.cumsum(shape.part_lengths)
    )
    [monomials] = quadratics.monomials(regressors[None], scaling.reshape(1, 2, count), np)
    linear = monomials[: count + 1]
    turned = axes.reshape(AXES, factors) @ shocks
    moneyness = driver @ linear - strikes[:, None]
    [gains], _ = instruments(
        shape, moneyness[None], turned[None, :3], variance_terms[None], jump_loadings[None, :, None], normal_call, np
    )
    held = (amounts.reshape(shape.instruments, -1) @ linear * gains).sum(axis=0)
    return swap_amount @ monomials * swap_gain + (held + turned[3]) * deflator
