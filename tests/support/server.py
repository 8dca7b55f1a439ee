"""Real processes on loopback."""

import json
import os
import re
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
from prometheus_client.parser import text_string_to_metric_families

ROOT = Path(__file__).parents[2]
PATIENCE = 120  # seconds: only so that a failing test ends


def until(condition, pause_seconds=0.02):
    """The condition's first true value."""
    give_up = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < give_up, "it never happened"
        time.sleep(pause_seconds)
    return value


def spawn(log, *arguments, **environment):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("LMM_", "DASK_"))}
    with log.open("w") as file:
        return subprocess.Popen(
            [sys.executable, "-m", *arguments], cwd=ROOT, env=inherited | environment, stdout=file, stderr=file
        )


def end(process):
    process.kill()
    process.wait()


class Server:
    """The service under uvicorn, with the faults of `faulty_app` to switch on. Settings are named without `LMM_`."""

    def __init__(self, folder, faults=(), **settings):
        self.folder, self.models = folder, Path(settings.get("model_dir", folder / "models"))
        for name in faults:
            (folder / name).touch()
        # The deadline is long, or work that a test means to be endless would be refused.
        settings = {"threads": 2, "model_dir": self.models, "timeout_seconds": 1e6} | settings
        environment = {f"LMM_{name.upper()}": str(value) for name, value in settings.items()}
        # By default uvicorn and httpx both drop an idle connection after 5 s, and a request could meet the close.
        command = "uvicorn", "tests.support.faulty_app:app", "--host=127.0.0.1", "--port=0", "--timeout-keep-alive=3600"
        self.process = spawn(folder / "log", *command, FAULTS=str(folder), **environment)
        self._key = str(settings.get("api_keys", "")).partition(",")[0]

    def __enter__(self):
        try:
            self.port = int(until(self._port)[1])
            self.url = f"http://127.0.0.1:{self.port}"
            self.headers = {"Authorization": f"Bearer {self._key}"} if self._key else {}
            self.http = httpx.Client(base_url=self.url, headers=self.headers, timeout=PATIENCE, trust_env=False)
            if not (self.folder / "slow_start").exists():
                until(lambda: self.http.get("/ready").is_success)
        except BaseException:
            end(self.process)
            raise
        return self

    def __exit__(self, *_):
        self.http.close()
        end(self.process)

    def _port(self):
        assert self.process.poll() is None, self.log_text()
        return re.search(r"running on http://127\.0\.0\.1:(\d+)", self.log_text())

    def log_text(self):
        return (self.folder / "log").read_text()

    def log(self):
        return [json.loads(line) for line in self.log_text().split("\n")[:-1]]

    def metric(self, name, /, **labels):
        samples = (
            each for family in text_string_to_metric_families(self.http.get("/metrics").text) for each in family.samples
        )
        return sum(each.value for each in samples if each.name == name and labels.items() <= each.labels.items())

    def until_jobs(self, count, **labels):
        until(lambda: self.metric("lmm_jobs", **labels) == count)

    @contextmanager
    def fault(self, name):
        (self.folder / name).touch()
        try:
            yield
        finally:
            (self.folder / name).unlink()

    def send(self, headers, body=b"", call="POST /price"):
        """Starts a request on a bare socket, which the caller may close at any moment."""
        lines = {"Host": "127.0.0.1", "Content-Type": "application/json"} | self.headers | headers
        head = "".join(f"{name}: {value}\r\n" for name, value in lines.items())
        connection = socket.create_connection(("127.0.0.1", self.port), PATIENCE)
        connection.sendall(f"{call} HTTP/1.1\r\n{head}\r\n".encode() + body)
        return connection

    def begin(self, request, route="/price", **headers):
        body = json.dumps(request).encode()
        return self.send({"Content-Length": len(body)} | headers, body, f"POST {route}")

    def events(self, request, route="/price", **headers):
        with self.http.stream("POST", route, json=request, headers={"Accept": "text/event-stream"} | headers) as reply:
            assert reply.headers["content-type"].startswith("text/event-stream")
            for line in reply.iter_lines():
                if line.startswith("event: "):
                    name = line.removeprefix("event: ")
                elif line.startswith("data: "):
                    yield name, json.loads(line.removeprefix("data: "))


def problem(reply):
    """The status, and the one problem's type."""
    [found] = reply.json()["detail"]
    return reply.status_code, found["type"]
