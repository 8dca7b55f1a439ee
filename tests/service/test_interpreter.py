from unittest import mock

import numpy as np

from tests.support.requests import market


def test_calibration_uses_the_svd_that_lets_other_threads_run(client):
    with mock.patch("numpy.linalg.svd", wraps=np.linalg.svd) as svd:
        fit = client.post("/calibrate", json=market(0.0061)).json()["fit"]
    assert svd.call_count >= fit["iterations"] / 2 > 1
