"""Requests of known cost, for the service's tests."""

from tests.support.portfolios import CAP, SWAPTION, document

FORMULA = {"model": document(), "deals": [CAP]}


def simulated(paths, **simulation):
    return {"model": document(), "deals": [CAP, SWAPTION], "simulation": {"paths": paths} | simulation}


ENDLESS = simulated(1 << 27, steps_per_period=200)  # an hour's work, which only being stopped can end


def market(vol):
    """One that needs a search. Each vol makes another model."""
    swaptions = {"expiries": [1, 2], "tenors": [1, 3], "vols": [[vol, vol], [vol, vol]], "vol_type": "normal"}
    return {"market": {"index": {"tenor": "6M"}, "curve": {"type": "flat", "rate": 0.03}, "swaptions": [swaptions]}}
