"""Where an exposure's work is done: on a GPU, on a cluster's workers, and once for all of a vega's revaluations."""

import pickle
import threading
from contextlib import closing

import pytest

import engine
from engine.pricing.exposure import greeks
from engine.pricing.exposure.deal_values import NonlinearDeal
from engine.pricing.exposure.relearning import Relearner
from tests.support.exposures import BERMUDAN, CREDIT, MARGIN, SWAP, exposure
from tests.support.portfolios import CAP, document

DEALS = [SWAP, SWAP | {"side": "receiver", "end": 3}, BERMUDAN | {"end": 3}, CAP | {"end": 2}]
FIELDS = {"counterparty": CREDIT, "dates": [0.6, 1.3, 2.4]}


class PicklingCluster:
    """Two threads of one worker, which sees only what was pickled."""

    def __init__(self):
        self.worker = threading.local()

    def capacity(self, backend):
        return 2

    def run(self, task, items, backend, used):
        with closing(engine.Runtime(0)) as runtime:
            own_task = pickle.loads(pickle.dumps(task))
            for item in items:
                self.worker.is_working = True
                result = pickle.dumps(own_task(pickle.loads(pickle.dumps(item)), runtime, runtime.backend(backend)))
                self.worker.is_working = False
                yield item, pickle.loads(result)
        return iter(())


@pytest.mark.parametrize("measure", ["spot", "terminal"])
def test_a_cluster_gives_the_same_bits_and_leaves_the_service_no_deal_to_write(measure, real_runtime, monkeypatch):
    monkeypatch.setattr("engine.pricing.exposure.recording._VALUES_AT_ONCE", 1)  # a task for each deal
    fields = FIELDS | {"simulation": {"paths": 992, "training_paths": 512, "measure": measure}}
    expected = exposure(DEALS, real_runtime, **fields)
    cluster = PicklingCluster()
    on_workers = []
    write = NonlinearDeal.__init__

    def noting_where(*arguments):
        on_workers.append(getattr(cluster.worker, "is_working", False))
        write(*arguments)

    monkeypatch.setattr(NonlinearDeal, "__init__", noting_where)
    with closing(engine.Runtime(1, cluster)) as runtime:
        answer = exposure(DEALS, runtime, **fields)
    assert answer.model_dump(exclude={"run"}) == expected.model_dump(exclude={"run"})
    assert set(on_workers) == {True}


def test_a_cluster_gives_the_same_greeks(real_runtime):
    fields = FIELDS | {"greeks": ["delta", "vega"], "simulation": {"paths": 256, "training_paths": 256}}
    with closing(engine.Runtime(1, PicklingCluster())) as runtime:
        assert exposure(DEALS, runtime, **fields).greeks == exposure(DEALS, real_runtime, **fields).greeks


@pytest.mark.parametrize("dynamics", ["normal", "stochastic_vol"])
def test_a_vegas_revaluation_binds_what_a_separate_request_would_learn(dynamics, monkeypatch):
    def answer(scale, seed, **fields):
        model = document(dynamics)
        model["volatility"] = model["volatility"] | {"value": scale * model["volatility"]["value"]}
        simulation = {"paths": 1024, "seed": seed, "training_paths": 1024, "steps_per_period": 2}
        return exposure(DEALS, None, model, simulation, collateral=MARGIN, **FIELDS, **fields)

    bound = []

    def revalue(trained, context, step):
        bound.append(Relearner(trained, context).cva(1.3, 7, 1024, context))
        return greeks.Sensitivity(value=0, std_error=0)

    monkeypatch.setattr(greeks, "_relearnt_vega", revalue)
    answer(1, 0, greeks=["vega"])
    assert bound == [pytest.approx(answer(1.3, 7).cva.value, rel=1e-7)]


def test_what_a_gpu_sends_back_does_not_grow_with_the_paths(emulated_gpu_runtime):
    meter = emulated_gpu_runtime.backend("cuda").cupy.meter

    def bytes_out(paths):
        before = meter.bytes_out
        simulation = {"backend": "cuda", "paths": paths, "training_paths": paths}
        exposure(DEALS, emulated_gpu_runtime, simulation=simulation, **FIELDS)
        return meter.bytes_out - before

    assert bytes_out(8192) == bytes_out(4096)
