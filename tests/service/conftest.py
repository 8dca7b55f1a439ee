import pytest
from fastapi.testclient import TestClient

from service.app import create_app
from service.settings import Settings


@pytest.fixture(scope="module")
def model_dir(tmp_path_factory):
    return tmp_path_factory.mktemp("service") / "models"


@pytest.fixture(scope="module")
def client(model_dir):
    with TestClient(create_app(Settings(threads=2, model_dir=model_dir))) as started:
        yield started
