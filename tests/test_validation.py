"""The conclusions of docs/validation.md, on fewer paths."""

import numpy as np
import pytest

from schemas.pricing import Estimate
from validation import exchange_rates, jump_diffusion, karasinski, netting_sets, rights, thesis
from validation.comparison import Comparison, tabulate
from validation.references.closed_forms import merton_caplet
from validation.references.lattice import Jumps, Lattice

PATHS = 8192


@pytest.mark.slow
@pytest.mark.parametrize(
    "experiment",
    [rights.callables, rights.bonds, netting_sets.exposure, exchange_rates.currencies, jump_diffusion.jumps],
)
def test_every_figure_agrees_with_its_reference(experiment):
    findings = experiment(8 * PATHS)
    assert findings.rows and not findings.disagreements


@pytest.mark.parametrize(
    ("reference", "bound", "agrees"),
    [
        (104.4, None, True),
        (104.6, None, False),
        (95.4, None, False),
        (np.nan, None, False),
        (114.4, 110, True),
        (114.6, 110, False),
        (95.4, 110, False),
        (85.6, 90, True),
    ],
)
def test_a_figure_that_is_too_far_from_its_reference_is_reported(reference, bound, agrees):
    bound = bound and Estimate(price=bound, std_error=1.0)
    findings = tabulate([Comparison("a price", "lattice", reference, 100.0, 1.0, 0.5, bound)])
    assert (findings.rows[0][-1], findings.disagreements) == (("yes", []) if agrees else ("**no**", ["a price"]))


@pytest.mark.parametrize("jumps", [Jumps(), Jumps(2, -0.004, 0.008)])
def test_the_lattice_gives_back_its_curve_and_mertons_series(jumps):
    lattice = Lattice(0.04, 0.007, 0.5, jumps)
    assert lattice.european(lattice.bond(3, 10), 3) == pytest.approx(np.exp(-0.4), rel=1e-8)
    series = 0.5 * np.exp(-0.04) * merton_caplet(2 * np.expm1(0.02), 0.045, 0.5, 0.007, jumps)
    assert lattice.swaption([0.5, 1], 0.045) == pytest.approx(series, abs=1e-8)


def test_the_swaption_formula_is_good_until_vols_are_very_high():
    for _, vol, error, noise in thesis.swaption_formula(PATHS).rows:
        assert abs(error) < 4 * noise + {"15%": 0.3, "30%": 1, "60%": 4}[vol]


def test_a_spread_option_needs_two_factors_and_then_only_its_correlation():
    _, _, held, noise = np.transpose(thesis.spread_option(PATHS).rows)
    assert held[0] < 0.6 * held[1]
    assert np.ptp(held[1:]) < 0.02 * held[1] + 6 * noise.max()


def test_only_a_local_volatility_gives_back_the_smile():
    (_, local, _, noise), (_, plain, _, _) = thesis.sixty_caplets(PATHS).rows
    assert local < 0.1 + noise < plain


def test_the_skew_makes_a_down_and_out_cap_cheaper_through_its_strike():
    (*_, skewed, noise), (*_, flat, _), *at_the_money = thesis.barrier_cap(4 * PATHS).rows
    assert abs(at_the_money[0][3] - at_the_money[1][3]) < 6 * noise < flat - skewed


def test_the_mixed_skew_runs_from_none_to_the_root():
    _, *ratios, root = karasinski.skew(4 * PATHS).rows[0]
    assert ratios == sorted(ratios)
    assert abs(ratios[0] - 1) < 0.02 > abs(ratios[-1] / root - 1)


def test_the_momentum_formula_is_within_the_noise():
    for _, _, formula, simulated, noise in karasinski.momentum_cap(PATHS).rows:
        assert abs(formula - simulated) < 4.5 * noise + 3e-3 * formula
