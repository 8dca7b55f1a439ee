"""The model with jumps, against Merton's series and a lattice."""

import math

from validation.common import Findings
from validation.comparison import ROUNDING, exposed, market_model, of_amount, of_price, priced, schedule, tabulate
from validation.references.closed_forms import merton_caplet
from validation.references.lattice import Jumps, Lattice

_LATTICE = Lattice(rate=0.04, vol=0.007, period=0.5, jumps=Jumps(intensity=0.5, mean=-0.004, deviation=0.008))


def jumps(paths: int) -> Findings:
    """Compares caplets, a swaption, Bermudans and a swap's exposure under jumps with their references."""
    model, period = market_model(_LATTICE), _LATTICE.period
    forward = math.expm1(_LATTICE.rate * period) / period
    annuity = period * math.exp(-2 * _LATTICE.rate * period)
    series = annuity * merton_caplet(forward, 0.04, period, _LATTICE.vol, _LATTICE.jumps)
    caplet = {"type": "cap", "start": period, "end": 2 * period, "strike": 0.04}
    floor = {"type": "floor", "start": 1, "end": 10, "strike": 0.02}
    floorlets = sum(_LATTICE.swaption([start, start + period], 0.02, -1) for start in schedule(1, 10 - period, period))
    rows = []
    for how, method in (("by formula", "analytic"), ("simulated", "monte_carlo")):
        result = priced(model, caplet, paths, method)
        rows.append(of_price(f"first caplet at 4%, {how}", "Merton's series", series, result, ROUNDING))
        rows.append(of_price(f"floor at 2%, {how}", "lattice", floorlets, priced(model, floor, paths, method)))

    annual = {"fixed_frequency": "1Y"}
    swaption = annual | {"type": "swaption", "side": "receiver", "expiry": 2, "tenor": 8, "strike": 0.02}
    expected = _LATTICE.swaption(schedule(2, 10), 0.02, -1)
    rows.append(of_price("2-into-8 receiver at 2%", "lattice", expected, priced(model, swaption, paths)))
    bermudan = annual | {"type": "bermudan_swaption", "start": 1, "end": 10, "strike": 0.04, "upper_bound": True}
    for side, sign in (("payer", 1), ("receiver", -1)):
        result = priced(model, bermudan | {"side": side}, paths)
        rows.append(
            of_price(f"{side} Bermudan at 4%", "lattice", _LATTICE.bermudan(schedule(1, 10), 0.04, sign), result)
        )

    swap = annual | {"type": "swap", "side": "payer", "start": 0, "end": 10, "fixed_rate": 0.04}
    [row] = exposed(model, swap, paths, dates=[1], quantiles=[0.99]).profile
    pfe = _LATTICE.quantile(_LATTICE.payer_swap(1, schedule(1, 10), 0.04), 1, 0.99)
    rows.append(
        of_amount("swap's EPE at 1 year", "lattice", _LATTICE.swaption(schedule(1, 10), 0.04), row.discounted_epe)
    )
    rows.append(of_amount("its 99% PFE at 1 year", "lattice", pfe, row.pfe[0]))
    return tabulate(rows)
