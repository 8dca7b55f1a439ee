"""The unit that turns a path's values into money."""

import numpy as np

from engine.market.legs import Bonds
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression


def cash_unit(state: CurveState, time: float) -> Expression:
    """The value of 1 paid at that very time. A value in the state's units, divided by this, is money."""
    times = np.array([time])
    return state.portfolio_value(time, Bonds(times, state.model.curves.discounts(times)))
