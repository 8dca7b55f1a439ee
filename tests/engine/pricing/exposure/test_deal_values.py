"""The deals' values on the paths, where those are hardest to get right."""

import math

import numpy as np
import pytest

from engine.pricing.exposure import quantiles, sets
from engine.pricing.exposure.quantiles import Quantiles
from tests.support.exposures import CREDIT, MARGIN, SWAP, agree, column, exposure, ho_lee, scattered_swaps
from tests.support.portfolios import SMILE_DYNAMICS, document, skewed_document

WITH_ESTR = {"other_indices": [{"index": "EUR-ESTR", "curve": {"type": "flat", "rate": 0.03}}]}


@pytest.mark.parametrize(
    ("terms", "share_left"),
    [
        ({"reset_frequency": "1M"}, 2 / 12),
        ({"index": "EUR-ESTR", "floor": -0.3}, 75 / 365),
        ({"index": "EUR-ESTR", "averaging": "arithmetic", "cap": 0.3}, 75 / 365),
        ({"index": "EUR-ESTR", "daily_floor": -0.3}, 75 / 365),
        ({"frequency": "1M", "payment_frequency": "once", "compounding": "straight"}, 2 / 12),
    ],
)
def test_a_running_coupon_moves_only_by_the_fixings_that_are_left(terms, share_left):
    """Its move over a margin period is normal, with the rates' deviation times the share that is still to be fixed."""
    leg = {"type": "floating", "side": "receive", "frequency": "once", "spread": -0.03}
    leg |= {"start": "2025-03-12", "end": "2026-03-12"} | terms
    answer = exposure(
        [{"type": "legs", "legs": [leg]}], None, ho_lee(**WITH_ESTR), dates=["2026-01-03"], collateral=MARGIN
    )
    assert answer.deals[0].method == "regression"
    assert column(answer, "pfe")[0] == pytest.approx(1.645 * 0.01 * math.sqrt(14 / 365) * share_left, rel=0.1)


def test_a_running_coupon_has_the_same_regressors_for_its_greeks():
    leg = {"type": "floating", "side": "receive", "start": "2025-03-12", "end": "2026-03-12", "spread": -0.03}
    fields = {"dates": [0.3, 0.8], "counterparty": CREDIT, "greeks": ["delta"]}
    exact, regressed = (
        exposure([{"type": "legs", "legs": [leg | terms]}], None, ho_lee("USD-SOFR"), **fields).greeks.delta.parallel
        for terms in ({}, {"floor": -0.3})
    )
    assert agree(regressed, exact, 0.01)


def test_under_stochastic_vol_the_regressions_noise_adds_little_to_a_margined_cva():
    dynamics = SMILE_DYNAMICS["stochastic_vol"][0] | {"vol_of_vol": 1.5, "mean_reversion": 0.2}
    floating = {"type": "floating", "side": "receive", "start": 0.5, "end": 5, "spread": -0.04}
    fields = {
        "model": document("stochastic_vol") | {"dynamics": dynamics},
        "collateral": MARGIN,
        "counterparty": CREDIT,
    }
    exact, regressed = (
        exposure([{"type": "legs", "legs": [leg]}], every="2Y", **fields).cva
        for leg in (floating, floating | {"floor": -0.3})
    )
    assert regressed.value == pytest.approx(exact.value, rel=0.015)


def test_the_pfe_is_the_same_whatever_the_measure():
    fields = {"model": skewed_document(), "dates": [1, 3.2]}
    spot, terminal = (exposure([SWAP], simulation={"measure": name}, **fields) for name in ("spot", "terminal"))
    assert column(terminal, "pfe", "std_error").all()
    assert all(agree(one.pfe[0], other.pfe[0]) for one, other in zip(spot.profile, terminal.profile, strict=True))


@pytest.mark.parametrize("index", ["USD-SOFR", "EUR-EURIBOR-6M"])
def test_pooled_fixings_give_the_exposure_of_exact_ones(index, monkeypatch):
    fields = {"dates": [0.3, 1, 1.6, 2.2], "counterparty": CREDIT, "simulation": {"paths": 8192}}
    exact = exposure(scattered_swaps(20), model=ho_lee(index), **fields)
    monkeypatch.setattr(sets, "_MOST_EXACT_FIXINGS", 0)
    pooled = exposure(scattered_swaps(20), model=ho_lee(index), **fields)
    assert pooled.cva != exact.cva
    for one, other in zip(pooled.profile, exact.profile, strict=True):
        assert agree(one.discounted_epe, other.discounted_epe, 0.003)
        assert agree(one.discounted_ene, other.discounted_ene, 0.003)
        assert agree(one.pfe[0], other.pfe[0], 0.003)
    assert all(
        agree(one.cva_share, other.cva_share, 0.01) for one, other in zip(pooled.deals, exact.deals, strict=True)
    )


@pytest.mark.parametrize("many", [0, 1000])
def test_the_histograms_give_the_quantiles_of_the_sorted_values(many, monkeypatch):
    monkeypatch.setattr(quantiles, "_MANY_HISTOGRAMS", many)
    levels = [0.01, 0.5, 0.95, 0.999]
    normals = np.random.default_rng(0).standard_normal(32 * 1024)
    values = np.array([normals, 0.8 + 0.001 * normals, np.exp(2 * normals), normals - 2.9, np.minimum(normals, 1.1)])
    histograms = Quantiles(values[:, : 512 if many else 256], levels, "float64")
    sums = histograms(values.reshape(len(values), 32, -1), np)
    found, errors = histograms.estimates(sums, np.full(32, 1024))
    expected = np.quantile(np.maximum(values, 0), levels, axis=1).T
    assert (np.abs(found - expected) <= 0.7 * errors + 1e-9).all()
