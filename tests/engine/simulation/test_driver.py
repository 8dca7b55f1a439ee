import tracemalloc
from contextlib import closing

import numpy as np

from engine import Runtime
from engine.simulation.driver import record, simulate
from tests.support.portfolios import document, observing_plan

EDGES = np.linspace(0.02, 0.08, 7)


class HistogramAndSquares:
    """Of the last forward at its reset."""

    result_count = len(EDGES) + 1

    def __call__(self, outputs, xp):
        forwards = outputs[54]
        counts = (forwards[..., None] < xp.asarray(EDGES)).sum(axis=1)
        return xp.column_stack([counts, xp.square(forwards).sum(axis=1)])


def reduced(runtime, backend_name, paths):
    backend = runtime.backend(backend_name)
    [tally] = simulate(observing_plan(document()), backend, runtime, paths, False, reducer=HistogramAndSquares())
    return tally.sums


def test_a_reducer_sees_every_path_once(runtime, backend_name):
    every_path = record(observing_plan(document()), runtime.backend(backend_name), runtime, 40)
    expected = HistogramAndSquares()(every_path, np)
    assert 0 < expected[:, 3].mean() < 40
    np.testing.assert_allclose(reduced(runtime, backend_name, 32 * 40), expected, rtol=1e-13)


def test_a_reducer_gives_the_same_bits_on_any_number_of_threads():
    sums = []
    for threads in (0, 1, 3):
        with closing(Runtime(threads)) as runtime:
            sums.append(reduced(runtime, "auto", 40_001))
    assert (sums[0] == sums[1]).all()
    assert (sums[0] == sums[2]).all()


def test_memory_does_not_grow_with_the_paths(real_runtime):
    paths = 1 << 17
    plan = observing_plan(document())
    tracemalloc.start()
    try:
        reduced(real_runtime, "native", paths)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * plan.output_count * paths / 3
