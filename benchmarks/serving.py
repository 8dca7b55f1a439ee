"""Starts the service on loopback for a while.

As a program, runs a command against it: `python -m benchmarks.serving COMMAND {url}`.
"""

import json
import os
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


def call(url: str, body: bytes | None = None) -> Any:
    """Sends a GET, or with a body a POST, and returns the answer's JSON."""
    return json.loads(answer_text(url, body))


def answer_text(url: str, body: bytes | None, accept: str = "application/json") -> bytes:
    """Sends a request as `call` does, and returns the answer's bytes."""
    request = urllib.request.Request(url, body, {"Content-Type": "application/json", "Accept": accept})
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=600) as reply:
        return bytes(reply.read())


def best_seconds(url: str, request: Any, rounds: int) -> tuple[float, Any]:
    """Returns the fastest of several tries, from request to response, and the answer."""
    body = json.dumps(request).encode()
    seconds = []
    for _ in range(rounds):
        began = time.perf_counter()
        text = answer_text(url, body)
        seconds.append(time.perf_counter() - began)
    return min(seconds), json.loads(text)


def peak_megabytes(pid: int) -> float:
    """Reads a process's peak resident memory. Linux only."""
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


@contextmanager
def serving(**environment: str) -> Iterator[tuple[str, int]]:
    """Runs a service with a model folder of its own, and gives its URL and process id."""
    with tempfile.TemporaryDirectory() as models:
        with socket.create_server(("127.0.0.1", 0)) as listener:
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # uvicorn does not, on a socket it is given
            url = f"http://127.0.0.1:{listener.getsockname()[1]}"
            server = subprocess.Popen(
                [
                    sys.executable,
                    "-m",
                    "uvicorn",
                    "service.app:app",
                    f"--fd={listener.fileno()}",
                    "--log-level=warning",
                ],
                pass_fds=[listener.fileno()],
                env=os.environ | {"LMM_MODEL_DIR": models, "LMM_LOG_LEVEL": "warning"} | environment,
            )
        try:
            while call(f"{url}/health")["backend"] == "starting":  # the first call waits in the socket's queue
                time.sleep(0.1)
            yield url, server.pid
        finally:
            server.terminate()
            server.wait()


if __name__ == "__main__":
    with serving() as (address, _):
        status = subprocess.call([word.replace("{url}", address) for word in sys.argv[1:]])
    sys.exit(status)
