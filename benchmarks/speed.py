"""Paths a second, from request to response, against QuantLib's C++ evolver on one core.

Needs g++ and QuantLib's headers and library (Debian: libquantlib0-dev and libboost-dev).
"""

import math
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.serving import call, serving
from benchmarks.workload import cap_request

PATHS, PEER_PATHS, ROUNDS = 131072, 16384, 5
SETUPS = [("native", 1, "float64"), ("native", 2, "float64"), ("native", 2, "float32"), ("numpy", 2, "float64")]


def best_rates(peer: Path, backend: str, threads: int, precision: str) -> tuple[float, float]:
    """Ours and QuantLib's. They take turns and each keeps its best round, since machines are noisy."""
    ours = theirs = 0.0
    with serving(LMM_THREADS=str(threads)) as (url, _):
        exact = call(f"{url}/price", cap_request("analytic"))["total"]["price"]
        for seed in range(ROUNDS):
            peer_price, peer_rate = map(float, subprocess.check_output([peer, "40", str(PEER_PATHS)]).split())
            began = time.perf_counter()
            answer = call(f"{url}/price", cap_request(paths=PATHS, seed=seed, backend=backend, precision=precision))
            ours, theirs = max(ours, PATHS / (time.perf_counter() - began)), max(theirs, peer_rate)
            for price in (answer["total"]["price"], peer_price):
                if not math.isclose(price, exact, rel_tol=0.005):
                    raise SystemExit(f"a simulated price of {price} is not Black's {exact}")
    return ours, theirs


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        peer = Path(folder) / "quantlib_cap"
        subprocess.run(
            ["g++", "-O2", Path(__file__).with_name("quantlib_cap.cpp"), "-o", peer, "-lQuantLib"], check=True
        )
        print("| back end | threads | precision | paths/s | QuantLib paths/s | ratio |\n|---|---|---|---|---|---|")
        for backend, threads, precision in SETUPS:
            ours, theirs = best_rates(peer, backend, threads, precision)
            print(f"| `{backend}` | {threads} | {precision} | {ours:,.0f} | {theirs:,.0f} | {ours / theirs:.1f}x |")


if __name__ == "__main__":
    main()
