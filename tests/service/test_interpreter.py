import os
import sys
from unittest import mock

import numpy as np
import psutil
import pytest

from tests.support.requests import market, simulated


def test_calibration_uses_the_svd_that_lets_other_threads_run(client):
    with mock.patch("numpy.linalg.svd", wraps=np.linalg.svd) as svd:
        fit = client.post("/calibrate", json=market(0.0061)).json()["fit"]
    assert svd.call_count >= fit["iterations"] / 2 > 1


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux gives a thread its own priority")
def test_only_the_threads_that_step_paths_give_way(server):
    assert server.http.post("/price", json=simulated(65536)).status_code == 200
    process = psutil.Process(server.process.pid)
    assert 1 <= sum(os.getpriority(os.PRIO_PROCESS, each.id) > process.nice() for each in process.threads()) <= 2
