"""Clients that stop reading or sending."""

import asyncio
import signal
import socket
from contextlib import ExitStack
from types import SimpleNamespace

import psutil
import pytest

from service.admission.memory import MemoryBudget
from service.api import transfers
from tests.support.portfolios import document
from tests.support.requests import FORMULA, simulated
from tests.support.server import PATIENCE, Server, until

CSV = {"Accept": "text/csv"}
# About 20 MB in any form, which is more than the system's buffers take.
PATHS = {"model": document(), "every": "3M", "bonds": ["6M", "1Y"], "simulation": {"paths": 20_000}}
ENDLESS_PATHS = PATHS | {"simulation": {"paths": 1 << 27}}


@pytest.fixture(scope="module")
def impatient(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("impatient"), transfer_idle_seconds=0.5) as started:
        yield started


def logged_status(server, request_id):
    [line] = until(lambda: [line for line in server.log() if line.get("request_id") == request_id])
    return line["status"]


def connections(server):
    """The ports of the clients whose sockets the server still has open."""
    return {each.raddr.port for each in psutil.Process(server.process.pid).net_connections() if each.raddr}


def stored_table(server):
    job = server.http.post("/paths", json=PATHS, headers=CSV | {"Prefer": "respond-async"}).headers["Location"]
    until(lambda: server.http.get(job).json()["status"] == "done")
    return f"{job}/result"


@pytest.mark.parametrize(
    ("accept", "body"), [("text/csv", ENDLESS_PATHS), ("application/json", PATHS), ("text/event-stream", PATHS)]
)
def test_a_reply_that_is_not_read_is_broken_off_and_frees_all_that_it_held(impatient, accept, body):
    name = accept.replace("/", ".")
    with impatient.begin(body, "/paths", Accept=accept, **{"X-Request-ID": name}) as client:
        assert logged_status(impatient, name) == 408
        until(lambda: client.getsockname()[1] not in connections(impatient))
        impatient.until_jobs(0)
        until(lambda: impatient.metric("lmm_memory_bytes", state="reserved") == 0)
    assert [line for line in impatient.log() if line["level"] == "error"] == []


def test_an_upload_that_stalls_is_refused(impatient):
    with impatient.send({"Content-Length": 100}, b"{") as client:
        assert client.recv(12) == b"HTTP/1.1 408"


@pytest.mark.slow
def test_a_stalled_reader_of_a_result_keeps_neither_its_file_nor_the_process(tmp_path):
    with Server(tmp_path, transfer_idle_seconds=3) as server:
        result = stored_table(server)
        with server.send({"X-Request-ID": "stalled"}, call=f"GET {result}"):
            assert logged_status(server, "stalled") == 408
            assert not [file for file in psutil.Process(server.process.pid).open_files() if "jobs" in file.path]

        # The second client's reply is sent whole, so the application is done while the server still holds its end.
        with server.send({}, call=f"GET {result}") as reader, socket.socket() as narrow:
            narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            narrow.connect(("127.0.0.1", server.port))
            narrow.sendall(b"GET /docs/swagger-ui-bundle.js HTTP/1.1\r\nHost: here\r\n\r\n" * 8)
            assert reader.recv(12) == narrow.recv(12) == b"HTTP/1.1 200"
            server.process.send_signal(signal.SIGTERM)
            assert server.process.wait(PATIENCE) in (0, -signal.SIGTERM)


def test_stalled_downloads_fill_no_queue_but_their_own(server):
    """The server has three places in each queue."""
    with server.fault("stopped_clock"), ExitStack() as stalled:
        for count in (1, 2, 3):
            client = stalled.enter_context(server.begin(ENDLESS_PATHS, "/paths", **CSV))
            assert client.recv(12) == b"HTTP/1.1 200"
            server.until_jobs(count, lane="large", state="waiting")
        assert server.http.post("/paths", json=ENDLESS_PATHS, headers=CSV).status_code == 503
        assert server.http.post("/price", json=FORMULA).status_code == 200
        with server.begin(simulated(1 << 27)):
            server.until_jobs(4, lane="large")


class Transport:
    """A connection whose waiting bytes the test takes away."""

    def __init__(self):
        self.waiting = 0
        self.is_aborted = False

    def get_write_buffer_size(self):
        return self.waiting

    def get_extra_info(self, name):
        raise OSError

    def abort(self):
        self.is_aborted = True


@pytest.mark.parametrize(
    ("bytes_a_look", "transfers_end_at", "is_broken_off"),
    [(0, float("inf"), True), (1, float("inf"), False), (1, 0, True)],
)
def test_a_slow_reader_is_spared_until_the_service_has_drained(bytes_a_look, transfers_end_at, is_broken_off):
    transport, memory = Transport(), MemoryBudget(10**9)
    settings = SimpleNamespace(transfer_idle_seconds=1e6)  # the test does the looking
    service = SimpleNamespace(settings=settings, memory=memory, transfers_end_at=transfers_end_at)

    async def send(message):
        transport.waiting += len(message["body"])

    async def reply():
        transfer = transfers._Transfer({"state": {"service": service}, transfers._TRANSPORT: transport}, send, None)
        await transfer.send({"body": bytes(100)})
        transfer.finish()
        for _ in range(100):
            transport.waiting -= bytes_a_look
            transfer._look()
            if transport.is_aborted:
                return
            assert memory.held_bytes == transport.waiting

    asyncio.run(reply())
    assert (transport.is_aborted, memory.held_bytes) == (is_broken_off, 0)
