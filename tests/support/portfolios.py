"""Small models and requests for the engine's tests."""

import numpy as np

import engine
from engine.model.build import build_model
from engine.payoffs.swap_market import curve_state
from engine.simulation.planning import make_plan
from schemas.model import ModelDocument
from schemas.pricing import PriceRequest, Simulation

TIMES = np.arange(11) * 0.5
FORWARDS = np.linspace(0.03, 0.05, 10)
DISCOUNTS = np.cumprod([1, *(1 / (1 + 0.5 * FORWARDS))])

# Each with a volatility worth about 100 bp a year.
DYNAMICS = {
    "lognormal": ({"type": "lognormal"}, 0.25),
    "displaced": ({"type": "displaced", "shift": 0.03}, 0.14),
    "mixed": ({"type": "mixed", "alpha": 0.05}, 0.14),
    "gaussian": ({"type": "gaussian"}, 0.01),
}
SMILE = {
    "centres": FORWARDS.tolist(),
    "width": 0.01,
    "reach": 0.05,
    "values": [[1.8, 1.4, 1.1, 0.9, 1.0, 1.3 + 0.02 * k, 1.9] for k in range(10)],
}
JUMPS = {
    "type": "jump_diffusion",
    "intensity": 0.8,
    "means": np.linspace(-0.004, 0.002, 9).tolist(),
    "deviations": np.linspace(0.008, 0.004, 9).tolist(),
    "intensity_scales": {"times": [0, 3], "values": [2, 0.8]},
    "size_scales": {"times": [0, 2], "values": [0.8, 1]},
}
SMILE_DYNAMICS = {
    "normal": ({"type": "normal"}, 0.01),
    "cev": ({"type": "cev", "beta": 0.5, "shift": 0.005}, 0.05),
    "local_vol": ({"type": "local_vol", "surface": SMILE}, 0.01),
    "stochastic_vol": ({"type": "stochastic_vol", "shift": 0.03, "vol_of_vol": 1.2, "mean_reversion": 0.4}, 0.14),
    "jump_diffusion": (JUMPS, 0.007),
    "swap_market": ({"type": "swap_market"}, 0.2),
}
ALL_DYNAMICS = DYNAMICS | SMILE_DYNAMICS
MEASURES = ["spot", "terminal", {"forward": 2.5}]

CAP = {"type": "cap", "start": 0.5, "end": 5, "strike": 0.04}
SWAPTION = {"type": "swaption", "side": "payer", "expiry": 2, "tenor": "3Y", "strike": 0.045}


def document(dynamics="lognormal", vol=None, **changes):
    form, usual_vol = ALL_DYNAMICS[dynamics]
    return {
        "index": {"tenor": "6M"},
        "curve": {"type": "forwards", "times": TIMES.tolist(), "rates": FORWARDS.tolist()},
        "horizon": 5,
        "dynamics": form,
        "factors": 3,
        "volatility": {"type": "constant", "value": usual_vol if vol is None else vol},
        "correlation": {"type": "exponential", "beta": 0.02 if dynamics == "swap_market" else 0.2},
    } | changes


def skewed_document(**changes):
    """Stochastic vol with a skew of either sign, and a volatility that also changes twice inside the first period."""
    skew = {"centres": (FORWARDS + 0.002).tolist(), "times": [0, 2, 4], "terms": [0, 3]}
    dynamics = SMILE_DYNAMICS["stochastic_vol"][0] | {
        "skew": skew | {"values": [[-2.0, -0.5], [0.0, 0.0], [1.5, 0.4]]},
        "vol_of_vol_scales": {"times": [0.1, 1], "values": [3, 0.8]},
    }
    periods = [0, 0, *range(9)]
    rows = [[0.24 / (1 + 0.1 * k) + 0.003 * i for i in range(period + 1, 10)] for k, period in enumerate(periods)]
    volatility = {"type": "piecewise", "times": ["1W", 0.2], "values": rows}
    return document("stochastic_vol", volatility=volatility) | {"dynamics": dynamics} | changes


def sliced_document(**changes):
    """Local vol whose smile is mirrored after a year, and flat after three."""
    later = [[row[::-1] for row in SMILE["values"]], [[1.2] * 7] * 10]
    surface = SMILE | {"times": [1, 3], "later_values": later}
    return document("local_vol") | {"dynamics": {"type": "local_vol", "surface": surface}} | changes


def price(deals, runtime=None, model=None, method="monte_carlo", **simulation):
    """Control variates are off unless asked for: they would hide the simulator's errors."""
    simulation = {"paths": 8192, "control_variates": False} | simulation
    request = {"model": model or document(), "deals": deals, "method": method, "simulation": simulation}
    return engine.price(PriceRequest.model_validate(request), runtime)


def built(model_document):
    return build_model(ModelDocument.model_validate(model_document), ())[0]


def observing_plan(model_document, numeraire_index=0, **simulation):
    """A plan whose outputs are every live forward and the deflator at every grid date, a few payoffs, and the front."""
    rates = curve_state(built(model_document), numeraire_index)
    times = rates.model.grid.times.tolist()
    outputs = [rates.forward(time, i) for node, time in enumerate(times) for i in range(node, len(times) - 1)]
    outputs += [rates.deflator(time) for time in times]
    outputs += [rates.accruing(0.7), rates.accruing(1), rates.forward(0.7, 1), rates.forward(3.2, 6)]
    spread = (rates.forward(1.5, 3) - rates.forward(0.5, 1)).affine(2.0, -0.01)
    outputs.append(spread.at_least(0.0) * rates.bond(1.5, 6) / rates.bond(1, 4))
    return make_plan(rates, outputs, Simulation(**simulation))
