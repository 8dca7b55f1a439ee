"""What can be counted of the GPU's work without one, for a card of 40 GB. It needs the test requirements.

The native kernel and NumPy do the card's work, and their CPU time is kept apart from the host's.
"""

import gc
import time
from typing import Any

import engine
from benchmarks.desk import MARKET
from benchmarks.simulated import simulated_workloads
from schemas.calibration import CalibrateRequest
from schemas.exposure import ExposureRequest
from schemas.pricing import PriceRequest
from tests.support.counting_card import counting_card

CARD_BYTES = 40 * 10**9


def row(name: str, request: dict[str, Any]) -> str:
    """Runs the request on the counting card, and gives its line of the table."""
    is_exposure = "counterparty" in request
    run: Any = engine.exposure if is_exposure else engine.price
    valid = (ExposureRequest if is_exposure else PriceRequest).model_validate(request)
    with counting_card(CARD_BYTES) as (runtime, card):
        began = time.process_time()
        run(valid, runtime)
        seconds = time.process_time() - began
    launches = sum(chunk.launches for chunk in card.chunks)
    blocks = sum(chunk.launches * chunk.blocks for chunk in card.chunks) / launches
    host = seconds - card.meter.seconds
    cells = [
        name,
        f"{host:.2f} of {seconds:.2f}, {host / seconds:.0%}",
        f"{launches:,} + {card.meter.operations - len(card.chunks):,}",
        f"{blocks:,.0f}, {min(chunk.blocks for chunk in card.chunks):,}",
        f"{card.meter.bytes_out / 1e6:.2f}",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    """Prints the table of docs/gpu.md."""
    model = engine.calibrate(CalibrateRequest.model_validate({"market": MARKET})).model.model_dump(mode="json")
    gc.freeze()  # as the service does
    print("| request | host's CPU seconds | launches | blocks: mean, least | MB copied back |\n" + "|---" * 5 + "|")
    for name, request in simulated_workloads(model).items():
        print(row(name, request), flush=True)


if __name__ == "__main__":
    main()
