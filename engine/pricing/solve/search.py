"""Finds where a price that may be noisy, flat in places or not monotone meets a target."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

_SECANT_STEPS = 6
_LONGEST_STEP = 30  # in spans of the trials so far
_OVERSHOOT = 0.05  # so that a good step lands on the far side of the root
_SCAN_POINTS = 9  # on each side of the guess
_POLISHING_STEPS = 10
_SHARE_OF_ERROR = 0.1  # how near a simulated price must come
_JUMP_ERRORS = 4
# A slope is measured over a change in price of so many standard errors: clear of the noise, and still local.
_SLOPE_ERRORS = (4, 12, 50)


class Trial(NamedTuple):
    """The price, less the target, when the unknown is `at`; and the price's standard error."""

    at: float
    miss: float
    error: float


class Root(NamedTuple):
    """The unknown's value, and its standard error."""

    value: float
    error: float


class Domain(NamedTuple):
    """Where an unknown may lie, the first guess, and a change in it that is small but moves the price."""

    low: float
    high: float
    guess: float
    step: float


class NoRootError(Exception):
    """No value gives the target. trials: all that were made, in order of value. jump: where the price leaps over it."""

    def __init__(self, trials: list[Trial], jump: tuple[Trial, Trial] | None = None) -> None:
        super().__init__()
        self.trials = trials
        self.jump = jump


class RootSearch:
    """One search. `price` gives a value's trial, or None if the value is refused. `rounding` is a miss as good as 0.

    Secant steps from the guess usually bracket a root at once. If they do not, the whole domain is scanned outwards.
    """

    def __init__(self, price: Callable[[float], Trial | None], domain: Domain, rounding: float) -> None:
        self._price = price
        self._domain = domain
        self._rounding = rounding
        self._tried: dict[float, Trial | None] = {}

    def root(self) -> Root:
        """A root, and usually the nearest to the guess. Raises `NoRootError` if none is found."""
        for look in (self._follow_secants, self._scan, self._polish_nearest):
            look()
            if bracket := self._bracket():
                found = self._closed(*bracket)
                return Root(found.at, self._error(found))
        raise NoRootError(self._trials)

    @property
    def _trials(self) -> list[Trial]:
        return sorted(trial for trial in self._tried.values() if trial is not None)

    def _try(self, value: float) -> Trial | None:
        value = float(min(max(value, self._domain.low), self._domain.high))
        if value not in self._tried:
            self._tried[value] = self._price(value)
        return self._tried[value]

    def _bracket(self) -> tuple[Trial, Trial] | None:
        """A price that only touches the target, as a worthless option's does 0, makes none."""
        missing = [trial for trial in self._trials if abs(trial.miss) > self._rounding]
        pairs = [(left, right) for left, right in pairwise(missing) if (left.miss > 0) != (right.miss > 0)]
        return min(pairs, key=lambda pair: min(abs(end.at - self._domain.guess) for end in pair), default=None)

    def _follow_secants(self) -> None:
        _, high, guess, step = self._domain
        self._try(guess)
        self._try(guess + step if guess + step <= high else guess - step)
        for _ in range(_SECANT_STEPS):
            trials = self._trials
            if len(trials) < 2 or self._bracket():
                return
            best, second = sorted(trials, key=lambda trial: abs(trial.miss))[:2]
            if best.miss == second.miss:
                return
            length = abs(best.miss * (best.at - second.at) / (best.miss - second.miss))
            length = min(length + _OVERSHOOT * max(length, step), _LONGEST_STEP * (trials[-1].at - trials[0].at))
            self._try(best.at + math.copysign(length, best.at - second.at))

    def _scan(self) -> None:
        low, high, guess, step = self._domain
        below, above = (
            np.geomspace(4 * step, max(room, 4 * step), _SCAN_POINTS) for room in (guess - low, high - guess)
        )
        for value in np.column_stack([guess - below, guess + above]).ravel().tolist():
            self._try(value)
            if self._bracket():
                return

    def _polish_nearest(self) -> None:
        """Between two points of the scan, a price such as a straddle's may dip to the target and come back."""
        trials = self._trials
        place = min(range(len(trials)), key=lambda k: abs(trials[k].miss))
        if not 0 < place < len(trials) - 1:
            return
        before, nearest, after = trials[place - 1 : place + 2]

        def distance(value: float) -> float:
            return math.copysign(1.0, nearest.miss) * (self._try(value) or before).miss

        options = {"maxiter": _POLISHING_STEPS, "xatol": 1e-3 * self._domain.step}
        minimize_scalar(distance, bounds=(before.at, after.at), method="bounded", options=options)  # type: ignore[call-overload]

    def _closed(self, left: Trial, right: Trial) -> Trial:
        """The trial nearest the target, once Brent's method has closed the bracket."""

        def miss(value: float) -> float:
            trial = self._try(value)
            if trial is None:
                raise NoRootError(self._trials, (left, right))
            return 0.0 if abs(trial.miss) <= max(_SHARE_OF_ERROR * trial.error, self._rounding) else trial.miss

        # A strategy that is learnt again makes the price jump a little, so the bracket may close on such a jump.
        blur = min(left.error, right.error) * (right.at - left.at) / abs(right.miss - left.miss)
        width = max(_SHARE_OF_ERROR**2 * blur, 1e-12 * self._domain.step)
        brentq(miss, left.at, right.at, xtol=width, disp=False)
        inside = [trial for trial in self._trials if left.at <= trial.at <= right.at]
        found = min(inside, key=lambda trial: abs(trial.miss))
        if abs(found.miss) > _JUMP_ERRORS * found.error + 1e4 * self._rounding:
            raise NoRootError(self._trials, self._bracket())
        return found

    def _error(self, found: Trial) -> float:
        """The price's error, with what the search left, over the price's slope."""
        if not found.error:
            return 0.0
        least, usual, most = (errors * found.error for errors in _SLOPE_ERRORS)

        def change(trial: Trial) -> float:
            return abs(trial.miss - found.miss)

        def nearest_clear() -> Trial:
            clear = [trial for trial in self._trials if change(trial) >= least]
            return min(clear, key=lambda trial: abs(trial.at - found.at), default=max(self._trials, key=change))

        for _ in range(3):
            other = nearest_clear()
            if least <= change(other) <= most:
                break
            self._try(found.at + (other.at - found.at) * usual / change(other))
        other = nearest_clear()
        return math.hypot(found.error, found.miss) * abs(other.at - found.at) / change(other)
