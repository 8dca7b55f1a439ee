"""The solver, against SciPy's."""

import numpy as np
import pytest
import scipy.optimize

from engine.calibration.search.least_squares import least_squares


@pytest.mark.parametrize("seed", range(8))
def test_it_finds_scipys_minimum_within_bounds(seed):
    random = np.random.default_rng(seed)
    matrix, target = random.normal(size=(12, 6)), random.normal(0, 3, 12)
    bounds = np.full(6, -1.0), np.full(6, 0.5)

    def residuals(point):
        return matrix @ np.exp(point) - target

    def jacobian(point):
        return matrix * np.exp(point)

    minimum = least_squares(residuals, jacobian, np.zeros(6), bounds, 1e-14, 200)
    expected = scipy.optimize.least_squares(
        residuals, np.zeros(6), jacobian, bounds, ftol=1e-15, xtol=1e-15, gtol=1e-15
    )
    assert minimum.converged
    assert minimum.point == pytest.approx(expected.x, abs=1e-5)
