"""The time to a standard error of 0.1 bp of notional, beside QuantLib's market model with its Sobol numbers."""

import numpy as np

from benchmarks.peer import Peer, quantlib
from benchmarks.serving import best_seconds, serving
from lmm.cli.bench import CAP_REQUEST

TARGET = 1e-5
BLOCKS, BLOCK_PATHS = 64, 8192
TRAINING_PATHS = 8192  # as in quantlib_peer.cpp
SPAN = {"start": 0.25, "end": 10.25}
DEALS = {
    "ratchet": {"type": "ratchet_cap", "spread": 0.001} | SPAN,
    "bermudan": {"type": "bermudan_swaption", "side": "payer", "strike": 0.04} | SPAN,
    "CMS spread option": {
        "type": "spread_option",
        "long": {"tenor": "5Y", "fixing": 5},
        "short": {"tenor": "1Y", "fixing": 5},
        "strike": 0,
        "option": "call",
        "payments": [{"at": 5, "accrual": 1}],
    },
    "TARN": {"type": "structured", "coupon": "max(0.12 - 2 * rate, 0)", "target": 0.2, "funding": {}} | SPAN,
}


def theirs(peer: Peer, product: str) -> tuple[float, float]:
    """The peer's price and seconds. Its Sobol numbers give no error, so that is the spread between their blocks.

    The paths needed follow from the error of a block and how fast that falls, taken as at least the usual root.
    """
    speed, training, *prices = peer(product, BLOCKS, BLOCK_PATHS)
    error, longer = np.std(prices, ddof=1), np.reshape(prices, (-1, 4)).mean(axis=1).std(ddof=1)
    rate = max(np.log(error / longer) / np.log(4), 0.5)
    return float(np.mean(prices)), training + BLOCK_PATHS * (error / TARGET) ** (1 / rate) / speed


def main() -> None:
    """Prints each deal's time to the target, and QuantLib's where it has the product."""
    print("| deal | price | paths | seconds | QuantLib's price | its seconds | ratio |\n" + "|---" * 7 + "|")
    with quantlib() as peer, serving() as (url, _):
        for name, deal in DEALS.items():
            request = {
                "model": CAP_REQUEST["model"],
                "deals": [deal],
                "simulation": {"paths": 1 << 23, "target_std_error": TARGET},
            }
            if name == "bermudan":
                request["simulation"]["training_paths"] = TRAINING_PATHS
            seconds, answer = best_seconds(f"{url}/price", request, 1 if name == "TARN" else 3)
            row = f"| {name} | {answer['total']['price']:.5f} | {answer['run']['paths']:,} | {seconds:.3f} |"
            if name in ("ratchet", "bermudan"):
                price, slower = theirs(peer, name)
                if not -0.002 < answer["total"]["price"] / price - 1 < (0.01 if name == "bermudan" else 0.002):
                    raise SystemExit(f"QuantLib's {name} is {price}, and ours {answer['total']['price']}")
                print(f"{row} {price:.5f} | {slower:.2f} | {slower / seconds:.0f}x |")
            else:
                print(f"{row} | | |")


if __name__ == "__main__":
    main()
