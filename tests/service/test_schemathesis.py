import hypothesis
import pytest
import schemathesis
from schemathesis import GenerationMode

from service.app import app
from tests.support.requests import market

PATHS = app.openapi()["paths"]


@pytest.mark.parametrize("mode", GenerationMode, ids=lambda mode: mode.value)
@pytest.mark.parametrize("path", [path for path, methods in PATHS.items() if "post" in methods])
def test_generated_requests_never_get_a_500(server, path, mode):
    operation = schemathesis.openapi.from_dict(app.openapi())[path]["POST"]
    model_id = server.http.post("/calibrate", json=market(0.01)).json()["model_id"]

    @hypothesis.seed(0)
    @hypothesis.settings(
        max_examples=20,
        deadline=None,
        database=None,
        phases=[hypothesis.Phase.generate],
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    @hypothesis.given(operation.as_strategy(generation_mode=mode))
    def send(case):
        if case.path_parameters:
            case.path_parameters["model_id"] = model_id
        reply = case.call(base_url=server.url, headers=server.headers | {"X-Timeout-Seconds": "2"})
        assert reply.status_code in (200, 422, 504), (case.body, reply.text)

    send()
