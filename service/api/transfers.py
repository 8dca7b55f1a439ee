"""Ends the reply of a client that has stopped reading, and counts the memory that it holds until then."""

import asyncio
import socket
import struct
import sys
import time
from collections.abc import Callable
from contextlib import suppress

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.admission.memory import Share
from service.jobs.state import Service

_TRANSPORT = "lmm.transport"
_LOOKS = 30  # in the idle time. Counting them, and not seconds, blames no client for a pause of this process


def note_transport(scope: Scope, receive: Receive) -> None:
    """Keeps uvicorn's connection in the scope. Call it before anything has wrapped `receive`.

    ASGI has no way to drop a connection. Uvicorn itself would close it only once the client had read what is waiting,
    and would not shut down before that. Under another server only the reply is ended.
    """
    transport = getattr(getattr(receive, "__self__", None), "transport", None)
    if hasattr(transport, "get_write_buffer_size"):
        scope[_TRANSPORT] = transport


class EndStalledReplies:
    """Watches every reply, so that a new route's cannot stall from its first day."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Passes the request on, and cancels its reply if that stalls."""
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        limit = asyncio.timeout(None)
        transfer = _Transfer(scope, send, cancel=lambda: limit.reschedule(0))
        try:
            async with limit:
                await self._app(scope, receive, transfer.send)
        except TimeoutError:
            if not limit.expired():
                raise
        finally:
            transfer.finish()


class _Transfer:
    """One reply on its way to the client. It outlives the request while the server still holds some of its bytes."""

    def __init__(self, scope: Scope, send: Send, cancel: Callable[[], None]) -> None:
        self._state = scope["state"]
        self._service: Service = self._state["service"]
        self._transport: asyncio.Transport | None = scope.get(_TRANSPORT)
        self._send = send
        self._cancel: Callable[[], None] | None = cancel
        self._message_bytes: int | None = None  # of the message that is being sent, if there is one
        self._sent_bytes = 0
        self._position: int | None = None
        self._idle_looks = 0
        self._memory: Share | None = None
        self._timer: asyncio.TimerHandle | None = None

    async def send(self, message: Message) -> None:
        if self._timer is None:
            self._look_later()
        self._message_bytes = len(message.get("body", b""))
        await self._send(message)
        self._sent_bytes += self._message_bytes
        self._message_bytes = None

    def finish(self) -> None:
        """Notes that the application has no more to send."""
        self._cancel = self._message_bytes = None
        if not self._buffered_bytes():
            self._stop_looking()

    def _look_later(self) -> None:
        seconds = self._service.settings.transfer_idle_seconds / _LOOKS
        self._timer = asyncio.get_running_loop().call_later(seconds, self._look)

    def _stop_looking(self) -> None:
        self._hold(0)
        if self._timer is not None:
            self._timer.cancel()

    def _look(self) -> None:
        buffered_bytes = self._buffered_bytes()
        is_waiting = buffered_bytes > 0 or self._message_bytes is not None
        position = self._sent_bytes - buffered_bytes - self._unacknowledged_bytes()
        self._idle_looks = self._idle_looks + 1 if is_waiting and position == self._position else 0
        self._position = position
        if self._idle_looks >= _LOOKS or time.monotonic() >= self._service.transfers_end_at:
            self._break_off()
        elif is_waiting or self._cancel is not None:
            self._hold(buffered_bytes + (self._message_bytes or 0))
            self._look_later()
        else:
            self._stop_looking()

    def _hold(self, size_bytes: int) -> None:
        if self._memory is not None:
            self._service.memory.close(self._memory)
        space = self._state.get("space")
        self._memory = self._service.memory.open(size_bytes, space.key if space else "") if size_bytes else None

    def _break_off(self) -> None:
        self._stop_looking()
        if self._transport is not None:
            if self._buffered_bytes():
                # Uvloop's `abort` does nothing once the server has begun to close. A reset frees the system's buffer.
                with suppress(OSError), self._transport.get_extra_info("socket").dup() as connection:
                    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                    connection.shutdown(socket.SHUT_RDWR)
            self._transport.abort()
        if self._cancel is not None:
            self._state["late_status"] = 408
            self._cancel()

    def _buffered_bytes(self) -> int:
        return self._transport.get_write_buffer_size() if self._transport is not None else 0

    def _unacknowledged_bytes(self) -> int:
        """The system holds megabytes, and takes more only when much of that has gone, so a slow reader shows here."""
        if sys.platform == "linux" and self._transport is not None and self._buffered_bytes():
            import fcntl
            import termios

            with suppress(OSError):
                answer = fcntl.ioctl(self._transport.get_extra_info("socket").fileno(), termios.TIOCOUTQ, bytes(4))
                return int.from_bytes(answer, sys.byteorder)
        return 0
