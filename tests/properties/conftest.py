import pytest
from fastapi.testclient import TestClient

from service.app import create_app
from service.settings import Settings
from tests.properties.asking import Service


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with TestClient(create_app(Settings(threads=2, model_dir=tmp_path_factory.mktemp("models")))) as client:
        yield Service(client)
