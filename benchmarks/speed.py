"""Paths a second, from request to response, against QuantLib's C++ evolver on one core."""

import math
import statistics
import time

from benchmarks.peer import Peer, quantlib
from benchmarks.serving import call, serving
from benchmarks.workload import cap_request

PATHS, PEER_PATHS, ROUNDS = 131072, 16384, 5
SETUPS = [("native", 1, "float64"), ("native", 2, "float64"), ("native", 2, "float32"), ("numpy", 2, "float64")]


def paired_rates(peer: Peer, backend: str, threads: int, precision: str) -> list[float]:
    """The medians of our paths a second, of QuantLib's, and of the ratio. They take turns, since machines are noisy."""
    rounds = []
    with serving(LMM_THREADS=str(threads)) as (url, _):
        exact = call(f"{url}/price", cap_request("analytic"))["total"]["price"]
        for seed in range(ROUNDS):
            theirs, _, peer_price = peer("cap", 1, PEER_PATHS)
            began = time.perf_counter()
            answer = call(f"{url}/price", cap_request(paths=PATHS, seed=seed, backend=backend, precision=precision))
            ours = PATHS / (time.perf_counter() - began)
            rounds.append((ours, theirs, ours / theirs))
            for price in (answer["total"]["price"], peer_price):
                if not math.isclose(price, exact, rel_tol=0.005):
                    raise SystemExit(f"a simulated price of {price} is not Black's {exact}")
    return [statistics.median(column) for column in zip(*rounds, strict=True)]


def main() -> None:
    """Prints the speed of each back end beside QuantLib's."""
    with quantlib() as peer:
        print("| back end | threads | precision | paths/s | QuantLib paths/s | ratio |\n|---|---|---|---|---|---|")
        for backend, threads, precision in SETUPS:
            ours, theirs, ratio = paired_rates(peer, backend, threads, precision)
            print(f"| `{backend}` | {threads} | {precision} | {ours:,.0f} | {theirs:,.0f} | {ratio:.1f}x |")


if __name__ == "__main__":
    main()
