import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from engine.formulas.black import bachelier, black
from engine.formulas.implied import implied_lognormal_vol, implied_normal_vol


@settings(derandomize=True, database=None, deadline=None)
@given(st.floats(0.002, 0.2), st.floats(-3, 3), st.floats(0.01, 0.6), st.floats(0.1, 20), st.sampled_from([1, -1]))
def test_values_are_quantlibs_and_invert(forward, deviations, vol, expiry, sign):
    deviation = vol * np.sqrt(expiry)
    strike = forward * np.exp(deviations * deviation)
    value = float(black(forward, strike, deviation**2, sign))
    assert value == pytest.approx(ql.blackFormula(sign, strike, forward, deviation), rel=1e-9)
    assert implied_lognormal_vol(value, forward, strike, expiry, sign) == pytest.approx(vol, rel=1e-6)

    deviation *= 0.05
    strike = forward + deviations * deviation
    value = float(bachelier(forward, strike, deviation**2, sign))
    assert value == pytest.approx(ql.bachelierBlackFormula(sign, strike, forward, deviation), rel=1e-9)
    assert implied_normal_vol(value, forward, strike, expiry, sign) == pytest.approx(0.05 * vol, rel=1e-6)


def test_no_variance_or_no_positive_strike_leaves_the_intrinsic_value():
    strikes, variances = np.array([0.03, 0.04, 0.0, -0.01]), np.array([0, 0, 0.1, 0.1])
    assert black(0.04, strikes, variances, 1) == pytest.approx([0.01, 0, 0.04, 0.05])
    assert bachelier(0.04, strikes, 0.0, -1) == pytest.approx(np.zeros(4))


def test_a_price_outside_the_bounds_has_no_vol():
    assert implied_lognormal_vol(0.05, 0.04, 0.03, 1, 1) is None
    assert implied_normal_vol(0.009, 0.04, 0.03, 1, 1) is None
    assert implied_normal_vol(0.01, 0.04, 0.03, 1, 1) == 0
