"""The conclusions of docs/validation.md, on fewer paths."""

import numpy as np

from validation import karasinski, thesis

PATHS = 8192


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
