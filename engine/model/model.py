"""A model, resolved into the arrays that formulas and simulation read."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from typing_extensions import override

from engine.arrays import Array, Indices
from engine.lazy import cached_property
from engine.market.curve import Curves
from engine.market.exchange import Exchange
from engine.market.times import SAME_TIME
from engine.model.currencies import ExchangeVolQuotes
from engine.model.dynamics import DiffusionKind, InitialState
from engine.model.jumps import JumpTerms
from engine.model.volatility import IntegratedVariance, squared_vols
from engine.tracing import is_traced, value_of
from schemas.base import InputError, Loc

_STOCHASTIC_ARRAYS = ("skews", "vols_of_vol", "mean_reversion")
_JUMP_ARRAYS = ("intensities", "jump_means", "jump_deviations")
_ROUNDING = 1e-12


@dataclass(frozen=True)
class OtherCurrencies:
    """What a model has of its `other_currencies`.

    models: each one's own, on its discount curve for collateral in the base. vol_quotes: each quoted pair's.
    correlations: [driver, driver]. has_correlations: whether they were given, at `correlations_loc`, or are just 0.
    held: a model on the same intervals whose levels and exchange rates' volatilities these keep, and the scales
    [segment] of those volatilities. Without it they follow from the loadings and the quotes.
    """

    models: tuple["Model", ...]
    vol_quotes: tuple[ExchangeVolQuotes, ...]
    correlations: Array
    has_correlations: bool
    correlations_loc: Loc
    held: tuple["Model", Array] | None = None

    def need_correlations(self) -> None:
        """Refuses to guess the correlations, for a price that depends on them."""
        if not self.has_correlations:
            msg = (
                "These deals depend on how the currencies move together. Give the correlations, such as "
                '[["USD", "EUR", 0.6]], or an empty list if all are 0.'
            )
            raise InputError(self.correlations_loc, msg, "missing")


@dataclass(frozen=True)
class Model(InitialState):
    """A LIBOR market model: today's curve, its dynamics, and the factor loadings g that move it.

    Each state is a martingale in the measure of its own payment date, or of its own annuity. `kernel/step.h` gives
    the drift in any other measure.
    """

    loadings: Array  # [interval, forward, factor]: the root mean square of g over each interval
    integrated_variance: IntegratedVariance | None  # None where g is constant within each interval
    steps: Indices  # [interval]: how many time steps a simulation takes by default
    others: OtherCurrencies | None = field(default=None, kw_only=True)

    @property
    def currencies(self) -> tuple["Model", ...]:
        """Each currency's model, by its number. The first is this one."""
        return (self, *self.others.models) if self.others else (self,)

    @property
    def joint(self) -> OtherCurrencies:
        """The `others` of a model that has some."""
        assert self.others is not None
        return self.others

    @property
    def exchange(self) -> Exchange:
        """The currencies of a model that has several."""
        assert self.index.exchange is not None
        return self.index.exchange

    @cached_property
    def exchange_rates(self) -> list[Array]:
        """The price [1] in this currency of one unit of each, for delivery today."""
        return self.exchange.todays_rates(self.curves) if self.others else [np.ones(1)]

    def values_in_base(self, currency: int, times: Array) -> Array:
        """Today's value, in this model's currency, of one unit of that currency paid at each time."""
        return self.exchange_rates[currency] * self.currencies[currency].curves.discounts(times)

    @cached_property
    def derived(self) -> dict[Hashable, Any]:
        """Room for what formulas work out from this model alone."""
        return {}

    @override
    def on_curves(self, curves: Curves, loc: Loc) -> Self:
        moved = super().on_curves(curves, loc)
        if self.others is None:
            return moved
        models = (each.on_curves(curves.in_currency(k), loc) for k, each in enumerate(self.others.models, 1))
        return replace(moved, others=replace(self.others, models=tuple(models)))

    def with_currencies(self, models: Sequence["Model"]) -> "Model":
        """The model in which each currency has that one of `models`, on the same curves."""
        base, *others = models
        return replace(base, others=replace(self.others, models=tuple(others))) if self.others else base

    @property
    def factors(self) -> int:
        """The number of independent Brownian motions W."""
        return int(self.loadings.shape[2])

    @property
    def has_volatility(self) -> bool:
        """Whether any forward ever moves."""
        return self.jumps is not None or bool(value_of(self.loadings).any())

    @property
    def with_jumps_as_factors(self) -> "Model":
        """The model with no jumps that has the same covariances. Its two last factors stand for this one's jumps."""
        return self if self.jumps is None else self._with_jumps_as_factors

    @cached_property
    def _with_jumps_as_factors(self) -> "Model":
        assert self.jumps is not None
        intervals, count, factors = self.loadings.shape
        axes = np.eye(factors + 2)
        sizes = self.jumps.jump_means[..., None] * axes[-2] + self.jumps.jump_deviations[..., None] * axes[-1]
        loadings = (self.loadings.reshape(-1, factors) @ axes[:factors]).reshape(intervals, count, -1)
        loadings = loadings + np.sqrt(self.jumps.intensities)[:, None, None] * sizes
        return replace(self, loadings=loadings, diffusion=DiffusionKind.SHIFTED, jumps=None)

    @property
    def volatility_arrays(self) -> dict[str, Array]:
        """Every input but the curves by which a price can be differentiated, by name.

        Every model has `loadings`. Local volatility adds the tables of its `surface`, and stochastic volatility its
        `skews`, `vols_of_vol` and `mean_reversion`. Jumps add `intensities`, `jump_means` and `jump_deviations`.
        """
        arrays = {"loadings": self.loadings}
        if self.surface is not None:
            arrays["surface"] = self.surface.tables
        if self.stochastic is not None:
            arrays |= {name: getattr(self.stochastic, name) for name in _STOCHASTIC_ARRAYS}
        if self.jumps is not None:
            arrays |= {name: getattr(self.jumps, name) for name in _JUMP_ARRAYS}
        return arrays

    def with_volatility_arrays(self, arrays: Mapping[str, Array]) -> Self:
        """The same model with some of its `volatility_arrays` replaced. They may be traced."""
        if unknown := arrays.keys() - self.volatility_arrays.keys():
            raise KeyError(f"{self.dynamics.type} dynamics have no {', '.join(sorted(unknown))}")
        arrays = self.volatility_arrays | dict(arrays)
        surface = self.surface and replace(self.surface, tables=arrays["surface"])
        stochastic = self.stochastic and replace(self.stochastic, **{name: arrays[name] for name in _STOCHASTIC_ARRAYS})
        jumps = self.jumps and JumpTerms(*(arrays[name] for name in _JUMP_ARRAYS))
        return replace(self, loadings=arrays["loadings"], surface=surface, stochastic=stochastic, jumps=jumps)

    def cut_at(self, time: float) -> Self:
        """The same model, with an interval that ends at `time`, so that its volatility can be changed up to then."""
        interval = self.grid.interval(time)
        start, end = self.grid.interval_bounds[interval : interval + 2]
        if not start + SAME_TIME < time < end - SAME_TIME:
            return self
        grid = replace(self.grid, cuts=tuple(sorted([*self.grid.cuts, time])))
        rows = np.insert(np.arange(len(self.steps)), interval, interval)
        pieces = slice(interval, interval + 2)
        steps = self.steps[rows]
        steps[pieces] = np.ceil(steps[pieces] * np.array([time - start, end - time]) / (end - start))
        loadings = self.loadings[rows]
        variance = self.integrated_variance
        if variance is not None:
            squares = np.ones((len(rows), len(self.scales)))
            squares[pieces] = [variance.relative_squares(interval, *piece) for piece in ((start, time), (time, end))]
            loadings = loadings * np.sqrt(squares)[..., None]
        terms = self.stochastic
        return replace(
            self,
            grid=grid,
            loadings=loadings,
            integrated_variance=variance and replace(variance, grid=grid),
            steps=steps,
            surface=self.surface and replace(self.surface, slices=self.surface.slices[rows]),
            stochastic=terms and replace(terms, skews=terms.skews[rows], vols_of_vol=terms.vols_of_vol[rows]),
            jumps=self.jumps and JumpTerms(*(getattr(self.jumps, name)[rows] for name in _JUMP_ARRAYS)),
        )

    def has_same_paths(self, other: "Model") -> bool:
        """Whether the same draws give both models the same paths, as they do a model and its traced copy."""
        if other is self:
            return True
        if other.dynamics != self.dynamics:
            return False
        return all(_are_equal(*pair) for pair in zip(self._path_arrays(), other._path_arrays(), strict=True))

    def _path_arrays(self) -> list[Array]:
        grid = self.grid
        arrays = [grid.times, grid.accruals, grid.interval_bounds, self.states, *self.volatility_arrays.values()]
        if self.others is not None:
            arrays += [array for model in self.others.models for array in model._path_arrays()]
            arrays += [self.others.correlations, *(quotes.vols for quotes in self.others.vol_quotes if quotes.tenors)]
        return arrays

    def effective_lengths(self, interval: int, start: float, end: float) -> Array:
        """What multiplies the interval's squared loadings to give each forward's variance from `start` to `end`.

        It is [forward], and is simply end - start where g is constant within the interval.
        """
        if self.integrated_variance is None:
            return np.full(len(self.scales), end - start)
        return (end - start) * self.integrated_variance.relative_squares(interval, start, end)

    def pseudo_roots(self, forwards: Indices, first_fixing: Array, last_fixing: Array) -> Array:
        """The pseudo-roots g sqrt(dt) of the covariances that some rates feel, [interval, rate, forward, factor].

        `forwards` is [rate, forward], the numbers of those on which each rate depends. A rate feels their volatility
        in full until its first fixing, and less and less until its last. Intervals after every fixing are left out.
        """
        count = self.grid.interval(last_fixing.max()) + 1
        durations = self.grid.durations(first_fixing, last_fixing).T[:count, :, None] * np.ones(forwards.shape)
        if self.integrated_variance is not None:
            for rate, time in enumerate(first_fixing.tolist()):
                interval = self.grid.interval(time)
                start = self.grid.interval_bounds[interval]
                exact = self.effective_lengths(interval, start, time)[forwards[rate]]
                durations[interval, rate] += exact - (time - start)
        return self.loadings[:count, forwards] * np.sqrt(np.maximum(durations, 0))[..., None]

    def forward_variances(self, forwards: Indices, times: Array) -> Array:
        """The integral of |g|^2 for each of those forwards, from today to its own time."""
        if is_traced(self.loadings) or self.integrated_variance is not None:
            return np.square(self.pseudo_roots(forwards[:, None], times, times)).sum(axis=3).sum(axis=2).sum(axis=0)
        # The same from a table, since each of a book's swaptions asks for those of all its forwards.
        intervals = self.grid.intervals(times)
        start, end = self._variances_so_far[intervals, forwards], self._variances_so_far[intervals + 1, forwards]
        bounds = self.grid.interval_bounds
        return start + (end - start) * np.minimum((times - bounds[intervals]) / np.diff(bounds)[intervals], 1.0)

    @cached_property
    def _variances_so_far(self) -> Array:
        """The integral of |g|^2 up to each bound of the intervals, [interval + 1, forward]."""
        variances = squared_vols(self.loadings) * np.diff(self.grid.interval_bounds)[:, None]
        return np.pad(np.cumsum(variances, axis=0), ((1, 0), (0, 0)))

    def covariance(self, time: float, first: int, last: int) -> Array:
        """The integrals of g_i . g_j from today to `time`, [forward, forward], for the forwards first <= i < last."""
        roots = self.pseudo_roots(np.arange(first, last)[None], np.array([time]), np.array([time]))[:, 0]
        roots = roots.swapaxes(0, 1).reshape(last - first, -1)
        return roots @ roots.swapaxes(0, 1)

    def interval_vols(self) -> Array:
        """The root mean square of |g| over each interval, [interval, forward]."""
        return np.sqrt(squared_vols(self.loadings))


def _are_equal(first: Array, second: Array) -> bool:
    first, second = value_of(first), value_of(second)
    return first is second or (first.shape == second.shape and np.abs(first - second).max() <= _ROUNDING)
