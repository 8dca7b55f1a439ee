"""The curve of the swap market model, whose state is the co-terminal swap rates."""

from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.model.dynamics import DiffusionKind
from engine.model.model import Model
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression

_PIECES = 4  # of a period, over each of which the overnight rate's share of its forward's moves is constant


class _CoterminalSwap(NamedTuple):
    """The legs of the swap from one grid date to the horizon, in units of the last bond."""

    annuity: Expression
    floating_leg: Expression


class _SwapMarketCurveState(CurveState):
    def forward(self, time: float, number: int) -> Expression:
        """The rate L[number], read off two neighbouring swaps.

        In units of the last bond, swap i's annuity is A[i] = A[i+1] + d[i] (1 + F[i+1]), and its floating leg
        F[i] = S[i] A[i]. So L[i] = (F[i] - F[i+1]) / (d[i] (1 + F[i+1])).
        """
        time = self.snap_time(time)
        count = len(self.accruals)
        swaps = self.shared(_shortest_swaps, time)
        for i in range(count - len(swaps), number - 1, -1):
            annuity = swaps[-1].annuity + swaps[-1].floating_leg.affine(self.accruals[i], self.accruals[i])
            swaps.append(_CoterminalSwap(annuity, annuity * self.row(time, i)))
        longer = swaps[count - number].floating_leg
        shorter = swaps[count - number - 1].floating_leg
        accrual = self.accruals[number]
        return (longer - shorter) / shorter.affine(accrual, accrual)

    def accruing(self, time: float) -> Expression:
        """The overnight rate, as a falling share of its forward's moves: a martingale with the right variance."""
        period = self.model.grid.period(time)
        edges = np.linspace(self._bounds[period], self._bounds[period + 1], _PIECES + 1).tolist()
        rate = self.forward(edges[0], period)
        for k in range(_PIECES):
            if edges[k] < time:
                share_left = 1 - (k + 0.5) / _PIECES
                root_mean_square = (share_left**2 + 1 / (12 * _PIECES**2)) ** 0.5
                move = self.forward(min(edges[k + 1], time), period) - self.forward(edges[k], period)
                rate = rate.plus(root_mean_square, move)
        return rate


def _shortest_swaps(state: CurveState, time: float) -> list[_CoterminalSwap]:
    """The swaps built so far at that time, shortest first. It begins with the empty swap at the horizon."""
    return [_CoterminalSwap(state.zero, state.zero)]


def curve_kind(model: Model) -> type[CurveState]:
    """The kind of curve that the model's dynamics need."""
    return _SwapMarketCurveState if model.diffusion is DiffusionKind.SWAP_RATES else CurveState


def curve_state(
    model: Model, numeraire_index: int = 0, smoothing: float = 0.0, initial_states: Array | None = None
) -> CurveState:
    """An empty graph over the model's paths, of the kind that its dynamics need."""
    return curve_kind(model)(model, numeraire_index, smoothing, initial_states)
