import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

from engine.simulation import draws
from engine.simulation.backends import numpy_draws
from engine.simulation.backends.base import Chunk
from tests.support.portfolios import document, observing_plan


@pytest.mark.parametrize(
    ("key", "counter", "expected"),
    [
        ((0, 0), (0, 0), (0x6B200159, 0x99BA4EFE)),
        ((0x13198A2E, 0x03707344), (0x243F6A88, 0x85A308D3), (0xC4923A9C, 0x483DF7A0)),
    ],
)
def test_threefry_gives_its_authors_known_answers(key, counter, expected):
    found = numpy_draws.threefry(np.array(key, np.uint32)[:, None], *np.array(counter, np.uint32)[:, None])
    assert (found[0][0], found[1][0]) == expected


def test_sobol_points_are_scipys():
    order = np.arange(1024, dtype=np.uint32)
    bits = numpy_draws.sobol_reversed(draws.sobol_directions(300), order)
    ours = draws.reverse_bits(bits)[:, order ^ (order >> 1)].T * 2.0**-32  # SciPy goes in Gray code order
    np.testing.assert_array_equal(ours, stats.qmc.Sobol(300, scramble=False).random(1024))


def test_scrambling_keeps_one_point_in_each_stratum():
    uniforms = ndtr(numpy_draws.normals(observing_plan(document()), Chunk(range(2), range(256))))
    assert (np.sort((uniforms * 256).astype(int), axis=2) == np.arange(256)).all()
    assert len({(int(x * 16), int(y * 16)) for x, y in uniforms[:2, 0].T}) == 256


@pytest.mark.parametrize("generator", ["sobol", "pseudo"])
def test_steps_are_independent_standard_normals(generator):
    motion, noises = numpy_draws.brownian_motion(
        observing_plan(document(), generator=generator), Chunk(range(32), range(512))
    )
    lengths = np.diff(observing_plan(document()).times)[:, None, None]
    steps = np.concatenate([np.diff(motion, axis=0) / np.sqrt(lengths), noises], axis=1).reshape(-1, 32 * 512)
    assert np.abs(np.cov(steps) - np.eye(len(steps))).max() < 5 * np.sqrt(2 / steps.shape[1])
    assert stats.kstest(steps.ravel(), "norm").pvalue > 1e-3


@pytest.mark.parametrize("steps", [1, 2, 3, 7, 40])
def test_the_bridge_has_brownian_covariance(steps):
    motion, times = (
        np.zeros((steps + 1, steps)),
        np.append(0, np.random.default_rng(0).exponential(size=steps).cumsum()),
    )
    for (left, right, middle), (a, b, c), z in zip(*draws.brownian_bridge(times), np.eye(steps), strict=True):
        motion[middle] = a * motion[left] + b * motion[right] + c * z
    np.testing.assert_allclose(motion @ motion.T, np.minimum.outer(times, times), atol=1e-12)


@pytest.mark.parametrize(("precision", "tolerance"), [("float64", 2e-11), ("float32", 1e-6)])
def test_the_quantile_polynomial_holds_out_to_the_last_bit(precision, tolerance):
    slope, intercept, *coefficients = draws.quantile_table(precision)
    u = np.geomspace(2.0**-33, 0.5, 5000)
    s = slope * np.sqrt(4 - np.log(4 * u * (1 - u))) + intercept
    assert np.abs((2 * u - 1) * np.polynomial.polynomial.polyval(s, coefficients) - ndtri(u)).max() < tolerance
