import numpy as np
import pytest
from scipy.special import ndtr

from engine.arrays import totals
from engine.formulas.black import black
from engine.tracing import gradients, leaf

FUNCTIONS = [
    lambda x: np.exp(x[:, None] * x) / (1 + np.square(x)) - np.log(x).sum(),
    lambda x: np.concatenate([np.cumsum(np.log1p(x)), np.diff(np.expm1(-x)), np.ones(2)]),
    lambda x: x.reshape(2, 3).swapaxes(0, 1) @ x[[4, 4]] + x @ np.sqrt(x),
    lambda x: np.where(x > 0.5, ndtr(x), np.maximum(x, 0.3)).reshape(3, 2).sum(axis=0),
    lambda x: totals(np.array([0, 2, 2, 0, 3, 0]), x, 5),
    lambda x: black(x[:2], x[2:4], x[4:], np.array([1, -1])),
]


@pytest.mark.parametrize("function", FUNCTIONS, ids=range(len(FUNCTIONS)))
def test_gradients_match_differences(function):
    point = np.random.default_rng(1).uniform(0.1, 1, 6)
    result = function(x := leaf(point))
    [found] = gradients([(result, np.eye(result.size).reshape(-1, *result.shape))], [x])
    expected = [(function(point + step) - function(point - step)).ravel() / 2e-6 for step in 1e-6 * np.eye(6)]
    np.testing.assert_allclose(found.T, expected, atol=1e-7)


@pytest.mark.parametrize("function", [np.asarray, np.sort, float])
def test_a_derivative_is_never_dropped_quietly(function):
    with pytest.raises(TypeError):
        function(leaf(np.ones(1)))
