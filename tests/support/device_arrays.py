"""A stand-in for CuPy's arrays, which keeps to what CuPy offers and counts what a card would do and send back."""

import time
from dataclasses import dataclass

import cupy
import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin


@dataclass
class Meter:
    """The CPU seconds of the work that a card would have done, and what it would have copied back."""

    seconds: float = 0.0
    operations: int = 0
    copies_out: int = 0
    bytes_out: int = 0

    def run(self, function, *args, **options):
        """Calls a NumPy function on device arrays. Like CuPy, it refuses to mix them with the host's."""
        args, options = _unwrapped(args), {name: _unwrapped(value) for name, value in options.items()}
        began = time.thread_time()
        result = function(*args, **options)
        self.seconds += time.thread_time() - began
        self.operations += 1
        return self._wrapped(result)

    def clear(self):
        self.__init__()

    def copy_out(self, array):
        self.copies_out += 1
        self.bytes_out += array.host.nbytes
        return array.host.copy()

    def _wrapped(self, result):
        if isinstance(result, tuple | list):
            return type(result)(self._wrapped(each) for each in result)
        return DeviceArray(np.asarray(result), self) if isinstance(result, np.ndarray | np.generic) else result


def _unwrapped(value, *, is_index=False):
    if isinstance(value, tuple | list):
        return type(value)(_unwrapped(each, is_index=is_index) for each in value)
    if isinstance(value, np.ndarray) and not is_index:
        raise TypeError("a host array was mixed with the device's")
    return value.host if isinstance(value, DeviceArray) else value


class DeviceArray(NDArrayOperatorsMixin):
    """Not an ndarray, so that host and device arrays can't be mixed unnoticed."""

    def __init__(self, host, meter):
        self.host = host
        self._meter = meter

    def __array__(self, *args, **options):
        raise TypeError("a device array must be copied to the host on purpose")

    def __array_ufunc__(self, ufunc, method, *args, **options):
        if method != "__call__" or not hasattr(cupy, ufunc.__name__) or options.keys() - {"out", "dtype"}:
            return NotImplemented
        return self._meter.run(ufunc, *args, **options)

    def __array_function__(self, function, types, args, options):
        return self._meter.run(function, *args, **options) if hasattr(cupy, function.__name__) else NotImplemented

    def __getitem__(self, key):
        key = _unwrapped(key, is_index=True)  # CuPy uploads an index that is on the host
        return self._meter.run(lambda: self.host[key])

    def __setitem__(self, key, value):
        key = _unwrapped(key, is_index=True)
        self._meter.run(lambda value: self.host.__setitem__(key, value), value)

    def __len__(self):
        return len(self.host)

    def __bool__(self):
        return bool(self.get())

    def __float__(self):
        return float(self.get())

    def __int__(self):
        return int(self.get())

    def get(self):
        return self._meter.copy_out(self)

    def tolist(self):
        return self.get().tolist()

    def item(self):
        return self.get().item()

    def __getattr__(self, name):
        getattr(cupy.ndarray, name)
        member = getattr(self.host, name)
        if callable(member):
            return lambda *args, **options: self._meter.run(member, *args, **options)
        return DeviceArray(member, self._meter) if isinstance(member, np.ndarray) else member
