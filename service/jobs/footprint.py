"""Estimates a request's memory from the sizes that the engine announces.

The engine reserves its large arrays itself. These are the costs that come as very many small objects. Each figure is
the growth in a process's peak resident memory for one more of the thing, rounded up.
"""

from engine.watch import Size

BYTES_PER_BODY_BYTE = 20  # its text, its JSON values, their tidied copy and the validated request

_BYTES_PER_LOADING = 32  # with what a model or a calibration keeps beside it
_BYTES_EACH: dict[Size, int] = {
    "periods": 2000,  # with its line of the answer
    "operations": 700,
    "sensitivities": 300,  # an entry of the answer: its two numbers, and its JSON in a buffer that grows by doubling
}


class Footprint:
    """The largest of each size that a request has announced so far."""

    def __init__(self) -> None:
        self.forwards = 1
        self.factors = 1
        self._largest_bytes: dict[Size, int] = {}

    def grow(self, size: Size, value: int) -> int:
        """Notes a size, and returns the bytes by which it raises the estimate."""
        if size == "forwards":
            self.forwards = value
            return 0  # the loadings are counted once their factors are known
        if size == "factors":
            self.factors = value
            size_bytes = self.model_bytes()
        else:
            size_bytes = value * _BYTES_EACH.get(size, 0)
        before = self._largest_bytes.get(size, 0)
        self._largest_bytes[size] = max(size_bytes, before)
        return max(size_bytes - before, 0)

    def model_bytes(self) -> int:
        """Estimates the memory of the request's model, whose loadings are [period, forward, factor]."""
        return _BYTES_PER_LOADING * self.forwards**2 * self.factors
