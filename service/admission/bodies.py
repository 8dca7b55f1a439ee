"""Reads request bodies, within a limit for each and one for all that are held at once."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator

from service.admission.shares import has_room
from service.errors import RefusedError, unavailable

_LARGEST_HELD = 8
_ALWAYS_READ_BYTES = 64 << 10  # so that large uploads never shut out a small one


class Bodies:
    """The count of the bytes that are being uploaded or are held by jobs. Use it on the event loop's thread only."""

    def __init__(self, max_bytes: int, idle_seconds: float, key_count: int) -> None:
        self._max_bytes = max_bytes
        self._idle_seconds = idle_seconds
        self._key_count = key_count
        self._held_bytes: Counter[str] = Counter()

    async def read(self, key: str, upload: AsyncIterator[bytes], content_length: str) -> bytes:
        """Reads a body, and refuses it as soon as it is known to be too large. It counts only while it is read."""
        if content_length.isascii() and content_length.isdigit() and float(content_length) > self._max_bytes:
            raise self._too_large()
        parts = []
        size = 0
        try:
            while (part := await self._next_part(upload)) is not None:
                parts.append(part)
                size += len(part)
                self.hold(key, len(part))
                if size > self._max_bytes:
                    raise self._too_large()
                if size > _ALWAYS_READ_BYTES and not self._is_within_share(key):
                    raise unavailable("busy", "Too many large bodies are waiting. Try again shortly.", 2)
            return b"".join(parts)
        finally:
            self.release(key, size)

    def hold(self, key: str, size_bytes: int) -> None:
        """Counts a body that stays in memory."""
        self._held_bytes[key] += size_bytes

    def release(self, key: str, size_bytes: int) -> None:
        """Stops counting a body that was held."""
        self._held_bytes[key] -= size_bytes

    async def _next_part(self, upload: AsyncIterator[bytes]) -> bytes | None:
        try:
            async with asyncio.timeout(self._idle_seconds):
                return await anext(upload, None)
        except TimeoutError:
            msg = f"No more of the body came for {self._idle_seconds:g} seconds (LMM_TRANSFER_IDLE_SECONDS)."
            raise RefusedError(408, "timeout", msg, ("body",)) from None

    def _is_within_share(self, key: str) -> bool:
        capacity = _LARGEST_HELD * self._max_bytes
        return has_room(key, 0, self._held_bytes, capacity, self._key_count, least=self._max_bytes)

    def _too_large(self) -> RefusedError:
        msg = (
            f"The body is larger than this service's limit of {self._max_bytes:,} bytes (LMM_MAX_BODY_BYTES). "
            "Split the deals between requests, and name the model by its model_id."
        )
        return RefusedError(413, "too_large", msg, ("body",))
