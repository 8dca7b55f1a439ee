"""Sets the interpreter up for heavy work, and keeps its lock within reach of the event loop that answers `/health`."""

import ctypes
import gc
import os
import sys
import threading
from contextlib import suppress

from threadpoolctl import threadpool_limits

from service.core.machine import address_space_limit

_SWITCH_SECONDS = 0.0005  # the event loop waits this long for each busy thread, at each of its system calls
_NICENESS = 7
# Requests make many objects and few cycles. A full collection, which holds the lock for 40 ms, then comes after 500,000
# new objects in place of Python's 70,000, and the young ones are looked over far less often.
_USUAL_THRESHOLDS = (10_000, 5, 10)
_DEFERRED_THRESHOLD = 10_000
_LIMITED_STACK_BYTES = 2 << 20  # each waiting request has a thread, whose usual 8 MB count under `ulimit -v`
_M_ARENA_MAX = -8  # glibc's number for this option of malloc


def tune_for_computing() -> None:
    """Sets up any process that runs the engine, a cluster's worker included. Call it once, after the imports."""
    threadpool_limits(1, "blas")  # chunks already run on every core
    gc.freeze()  # a full collection would otherwise walk every imported module
    allow_full_collections()


def tune_interpreter() -> None:
    """Sets the process up for serving. Call it once, after the imports and before any request."""
    tune_for_computing()
    sys.setswitchinterval(_SWITCH_SECONDS)
    if address_space_limit() is not None:
        threading.stack_size(_LIMITED_STACK_BYTES)
        # glibc gives each thread a heap of its own, which takes 64 MB of the limit however little it holds.
        with suppress(AttributeError):  # another C library
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def lower_priority() -> None:
    """Lowers a path-stepping thread's priority, or it would take the core from whichever thread holds the lock."""
    if sys.platform == "linux":  # elsewhere a priority is the whole process's
        with suppress(OSError):
            thread = threading.get_native_id()
            os.setpriority(os.PRIO_PROCESS, thread, os.getpriority(os.PRIO_PROCESS, thread) + _NICENESS)


def defer_full_collections() -> None:
    """Puts off full garbage collections. With a large book's millions of objects, each holds the lock for seconds."""
    gc.set_threshold(*_USUAL_THRESHOLDS[:2], _DEFERRED_THRESHOLD)


def allow_full_collections() -> None:
    """Returns the garbage collector to the service's usual thresholds."""
    gc.set_threshold(*_USUAL_THRESHOLDS)
