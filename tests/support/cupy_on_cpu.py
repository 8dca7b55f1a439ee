"""Runs and compiles CuPy's own generated code with no GPU and no driver.

This uses CuPy's private API, so its version is pinned. Both checks are needed, as g++ accepts code that NVRTC refuses.
Neither shows races, speed or a GPU's rounding.
"""

import ctypes
import functools
import hashlib
import io
import os
import re
import subprocess
import threading
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest import mock

import cupy
import numpy as np
from cupy._core import _carray, _kernel, _scalar, core
from cupy.cuda import compiler

from tests.support.device_arrays import DeviceArray, Meter

BUILT = Path(__file__).parents[2] / ".pytest_cache" / "kernels"  # shared by the test processes
_LAUNCHES_KEPT = 256  # each keeps its arrays alive
ARRAY, INDEXER, SCALAR = 1, 2, 3  # CuPy's argument kinds, not exported to Python

# A grid of one thread, which walks every index.
HOST_PRELUDE = """
#include <assert.h>
#include <math.h>
#include <stddef.h>
#include <string.h>
#include <tuple>
#define __host__
#define __device__
#define __global__
#define __forceinline__ inline
#define __popc __builtin_popcount
#define __popcll __builtin_popcountll
inline unsigned __brev(unsigned x) {
    unsigned reversed = 0;
    for (int bit = 0; bit < 32; ++bit) reversed |= ((x >> bit) & 1) << (31 - bit);
    return reversed;
}
const struct { unsigned x; } threadIdx{0}, blockIdx{0}, blockDim{1}, gridDim{1};
#include <cupy/carray.cuh>
template <class... A> void call_with(void (*f)(A...), void** slot) {
    std::apply(f, std::tuple<A...>{*static_cast<A*>(*slot++)...});
}
"""


class Report(NamedTuple):
    registers: int
    spill_bytes: int  # stores plus loads
    stack_bytes: int


def _generate(kernel: cupy.ElementwiseKernel, args: Sequence[Any]) -> tuple[str, list[np.dtype]]:
    """The source CuPy generates for these arguments, and the dtype it gives each of them."""
    given = tuple(a.dtype if isinstance(a, np.ndarray) else None for a in args)
    if [d is not None for d in given] != [p.raw for p in kernel.params[:-1]]:
        raise TypeError("pass all arguments: arrays for raw parameters, scalars for the rest")
    ins, outs, type_map = kernel._decide_params_type(given[: kernel.nin], given[kernel.nin :])
    dtypes = [np.dtype(d) for d in ins + outs]
    infos = [  # the last two flags: C-contiguous, 32-bit indexing
        _kernel._ArgInfo(ARRAY, cupy.ndarray, d, a.ndim, a.flags.c_contiguous, True)
        if isinstance(a, np.ndarray)
        else _kernel._ArgInfo(SCALAR, _scalar.CScalar, d, 0, True, True)
        for a, d in zip(args, dtypes, strict=True)
    ]
    infos.append(_kernel._ArgInfo(INDEXER, _carray.Indexer, None, 1, True, True))
    parts = kernel.params, kernel.operation, kernel.name, kernel.preamble
    source = _kernel._get_elementwise_kernel_code(tuple(infos), type_map, *parts, **kernel.kwargs)
    return source, dtypes


def compile_for(kernel: cupy.ElementwiseKernel, args: Sequence[Any], arch: int) -> Report:
    """Compile with NVRTC for sm_<arch>. Raises CompileException if the code is refused."""
    headers = "".join(f"#include <{name}>\n" for name in core._cupy_header_list)
    source = headers + _generate(kernel, args)[0]
    options = core.assemble_cupy_compiler_options(kernel.kwargs.get("options", ()))
    options += ("-ftz=true", "--ptxas-options=-v")  # CuPy adds -ftz to every real build
    log = io.StringIO()
    target = (f"-arch=sm_{arch}", "cubin")  # CuPy's own lookup would ask the driver
    with mock.patch.object(compiler, "_get_arch_for_options_for_nvrtc", return_value=target):
        compiler.compile_using_nvrtc(source, options, log_stream=log)

    def counts(label: str) -> list[int]:
        return [int(n) for n in re.findall(rf"(\d+) {label}", log.getvalue())]

    stack = counts("bytes (?:stack frame|cumulative stack)")
    return Report(max(counts("registers")), sum(counts("bytes spill")), max(stack))


@functools.cache
def _build(source: str, name: str) -> ctypes.CDLL:
    entry = f'\nextern "C" void host_entry(void** slots) {{ call_with({name}, slots); }}'
    include = Path(cupy.__file__).parent / "_core" / "include"
    code = HOST_PRELUDE + source + entry
    library = BUILT / f"{hashlib.sha256(code.encode()).hexdigest()}.so"
    if not library.exists():
        BUILT.mkdir(parents=True, exist_ok=True)
        draft = library.with_suffix(f".{os.getpid()}")
        flags = ["-std=c++17", "-O1", "-shared", "-fPIC", f"-I{include}", "-o", draft]
        subprocess.run(["g++", *flags, "-xc++", "-"], input=code, text=True, check=True)
        draft.replace(library)
    return ctypes.CDLL(library)


def run_on_cpu(kernel: cupy.ElementwiseKernel, *args: Any, size: int) -> None:
    """Run the kernel for i in range(size) on NumPy arrays, writing outputs in place."""
    source, dtypes = _generate(kernel, args)
    values = [  # an array travels as the fields of a CArray, the loop size as a CIndexer
        np.array([a.ctypes.data, a.size, *a.shape, *a.strides], np.intp)
        if isinstance(a, np.ndarray)
        else np.array(a, d)
        for a, d in zip(args, dtypes, strict=True)
    ]
    values.append(np.array([size, size, 0], np.intp))
    slots = (ctypes.c_void_p * len(values))(*(v.ctypes.data for v in values))
    _build(source, kernel.name).host_entry(slots)


class HostDevice:
    """Stands in for `cupy.cuda.Device`."""

    def __init__(self, module, number):
        assert number < module.cuda.runtime.getDeviceCount(), "there is no such device"
        self._module, self._number = module, number
        self.mem_info = module.memory_bytes, module.memory_bytes

    def __enter__(self):
        self._before = self._module.current_device
        self._module.current_device = self._number

    def __exit__(self, *error):
        self._module.current_device = self._before


class HostCupy:
    """Stands in for the `cupy` module, and records what a GPU would be asked to do."""

    ndarray = DeviceArray

    def __init__(self, device_count=1, memory_bytes=2 << 30):
        self.launches = deque(maxlen=_LAUNCHES_KEPT)
        self.copies_in = 0
        self.meter = Meter()
        self.memory_bytes = memory_bytes
        self._threads = threading.local()
        runtime = SimpleNamespace(getDeviceCount=lambda: device_count)
        self.cuda = SimpleNamespace(runtime=runtime, Device=lambda number: HostDevice(self, number))

    @property
    def current_device(self):
        """As in CUDA, each thread has its own. Here it starts as None, so that work on no chosen device shows."""
        return getattr(self._threads, "device", None)

    @current_device.setter
    def current_device(self, number):
        self._threads.device = number

    def asarray(self, host, dtype=None):
        assert self.current_device is not None, "no device was chosen"
        if isinstance(host, DeviceArray):
            return host if dtype is None else host.astype(dtype)
        self.copies_in += 1
        return DeviceArray(np.array(host, dtype), self.meter)

    def asnumpy(self, array):
        return array.get()

    def empty(self, shape, dtype=float):
        return self.full(shape, np.nan if np.dtype(dtype).kind == "f" else 0x5A, dtype)

    def __getattr__(self, name):
        """Any other function that CuPy has, as NumPy's on device arrays."""
        getattr(cupy, name)
        member = getattr(np, name)
        return (
            functools.partial(self.meter.run, member) if callable(member) and not isinstance(member, type) else member
        )

    def ElementwiseKernel(self, *definition, **options):
        kernel = cupy.ElementwiseKernel(*definition, **options)

        def launch(*args, size, block_size=128):
            assert not any(isinstance(a, np.ndarray) for a in args), "a host array was passed to a kernel"
            assert self.current_device is not None, "no device was chosen"
            args = [a.host if isinstance(a, DeviceArray) else a for a in args]
            self.launches.append((kernel, args))
            run_on_cpu(kernel, *args, size=size)

        return launch
