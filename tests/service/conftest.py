import pytest
from fastapi.testclient import TestClient

from service.app import create_app
from service.settings import Settings
from tests.support.server import Server


@pytest.fixture(scope="module")
def model_dir(tmp_path_factory):
    return tmp_path_factory.mktemp("service") / "models"


@pytest.fixture(scope="module")
def client(model_dir):
    with TestClient(create_app(Settings(threads=2, model_dir=model_dir))) as started:
        yield started


@pytest.fixture(scope="session")
def shared_server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("server"), api_keys="first-key, second-key", workers=1, queue=2) as started:
        yield started


@pytest.fixture
def server(shared_server):
    """A real process with short queues, which each test must leave idle."""
    yield shared_server
    shared_server.until_jobs(0)
