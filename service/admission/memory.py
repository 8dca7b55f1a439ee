"""Shares one allowance of memory between the requests that run together. It counts estimates, not allocations."""

import threading
from collections import Counter
from dataclasses import dataclass

from schemas.base import InputError, Loc
from service.admission.shares import has_room
from service.errors import unavailable
from service.settings import SHARED

_SMALL_SHARE_BYTES = 8 << 20  # a request within this never waits, so that large ones cannot shut it out


@dataclass(eq=False)
class Share:
    """One request's part of the allowance. Only its `MemoryBudget` changes the two sizes."""

    key: str
    is_download: bool
    held_bytes: int = 0
    wanted_bytes: int = 0  # what it is waiting for
    waits_for_another: bool = False  # for another request's result, so it will free nothing until that one ends


class MemoryBudget:
    """The memory that requests have reserved, against the most that they may hold together."""

    def __init__(self, limit_bytes: int, key_count: int = 1) -> None:
        self.limit_bytes = limit_bytes
        self.held_bytes = 0
        self.held_by_key: Counter[str] = Counter()
        self._key_count = key_count
        self._lock = threading.RLock()  # a generator that the garbage collector closes may release memory at any line
        self._shares: list[Share] = []  # oldest first

    def open(self, held_bytes: int = 0, key: str = SHARED, is_download: bool = False) -> Share:
        """Starts a share. `held_bytes` is memory that is taken already, and so cannot be refused."""
        share = Share(key, is_download)
        with self._lock:
            self._shares.append(share)
            self._add(share, held_bytes)
        return share

    def close(self, share: Share) -> None:
        """Ends a share, and frees all that it holds."""
        with self._lock:
            self._shares.remove(share)
            self.give_back(share, share.held_bytes)

    def try_to_take(self, share: Share, size_bytes: int, loc: Loc, cure: str) -> bool:
        """Adds to the share, or returns False if the caller must wait for other requests and then try again.

        Raises `too_large` if the request would not fit even alone, and `busy` if waiting could never end.
        """
        with self._lock:
            if share.held_bytes + size_bytes > self.limit_bytes:
                msg = (
                    f"This request would need about {_megabytes(share.held_bytes + size_bytes)} of memory or more, "
                    f"and this service's limit is {_megabytes(self.limit_bytes)} (LMM_MAX_MEMORY_BYTES). {cure}"
                )
                raise InputError(loc, msg, "too_large")
            if self._fits(share, size_bytes):
                share.wanted_bytes = 0
                self._add(share, size_bytes)
                return True
            share.wanted_bytes = size_bytes
            if self._must_give_way(share):
                share.wanted_bytes = 0
                msg = "Other requests hold the memory that this one needs. Try again shortly, or on another replica."
                raise unavailable("busy", msg, 10)
            return False

    def give_back(self, share: Share, size_bytes: int) -> None:
        """Frees a part of the share. Work that failed may do so after its share has closed, which changes nothing."""
        with self._lock:
            self._add(share, -min(size_bytes, share.held_bytes))

    def _add(self, share: Share, size_bytes: int) -> None:
        share.held_bytes += size_bytes
        self.held_bytes += size_bytes
        self.held_by_key[share.key] += size_bytes

    def _fits(self, share: Share, size_bytes: int) -> bool:
        if share.held_bytes + size_bytes <= _SMALL_SHARE_BYTES:
            return True
        if self.held_bytes + size_bytes > self.limit_bytes:
            return False
        return _is_large(share) or self._may_become_large(share, size_bytes)

    def _may_become_large(self, share: Share, size_bytes: int) -> bool:
        """Fairness only holds back a request that has hardly begun, since one that holds much frees it by finishing.

        A key's first large request, and its first large download, may use whatever is free.
        """
        own = [other for other in self._shares if other.key == share.key and _is_large(other)]
        if not own:
            return True
        if share.is_download and any(other.is_download for other in own):
            # Downloads keep their memory for as long as their readers like, so they leave half of it to the others.
            downloads_bytes = sum(other.held_bytes for other in self._shares if other.is_download)
            if downloads_bytes + size_bytes > self.limit_bytes / 2:
                return False
        held = self.held_by_key
        if any(other.wanted_bytes and held[other.key] < held[share.key] for other in self._shares):
            return False  # a key that holds less is waiting
        return has_room(share.key, size_bytes, held, self.limit_bytes, self._key_count)

    def _must_give_way(self, share: Share) -> bool:
        """When every request that holds memory is waiting, one that would free much gives way.

        It is the youngest of the key that holds the most.
        """
        if not all(self._is_stuck(other) for other in self._shares if other.held_bytes):
            return False
        waiting = [other for other in self._shares if other.wanted_bytes]
        large = [other for other in waiting if _is_large(other)]
        return share is max(reversed(large or waiting), key=lambda other: self.held_by_key[other.key])

    def _is_stuck(self, share: Share) -> bool:
        return share.waits_for_another or (share.wanted_bytes > 0 and not self._fits(share, share.wanted_bytes))


def _is_large(share: Share) -> bool:
    return share.held_bytes > _SMALL_SHARE_BYTES


def _megabytes(size_bytes: int) -> str:
    return f"{size_bytes / 1e6:,.0f} MB"
