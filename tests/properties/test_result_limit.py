"""The limit on a job's result is on the whole of it, in whatever parts it is made."""

import pytest
from fastapi.testclient import TestClient

from service.app import create_app
from service.settings import Settings
from tests.support.portfolios import document
from tests.support.server import problem, until

PATHS = {"model": document(), "every": "6M", "bonds": ["6M"], "simulation": {"paths": 8192}}


@pytest.mark.slow
def test_a_table_that_is_made_in_parts_is_limited_as_a_whole(tmp_path):
    def answers(limit):
        with TestClient(create_app(Settings(threads=1, model_dir=tmp_path, max_result_bytes=limit))) as http:
            plain = http.post("/paths", json=PATHS, headers={"Accept": "text/csv"})
            accepted = http.post("/paths", json=PATHS, headers={"Accept": "text/csv", "Prefer": "respond-async"})
            job = accepted.headers["Location"]
            until(lambda: http.get(job).json()["status"] in ("done", "failed"))
            return plain, http.get(f"{job}/result")

    plain, kept = answers(limit=1 << 30)
    assert len(kept.content) == pytest.approx(len(plain.content), abs=100)  # a file may hold the time taken
    _, refused = answers(limit=len(plain.content) - 200)
    assert problem(refused) == (422, "too_large")
