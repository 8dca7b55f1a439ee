"""A step's cost by the number of forwards and of factors, and by the dynamics with a Bermudan's, on one thread."""

from typing import Any

from benchmarks.accuracy import DEALS, TARGET, TRAINING_PATHS
from benchmarks.serving import best_seconds, serving
from lmm.cli.bench import CAP_REQUEST

_FORWARD_STEPS = 6e7  # in each request
_SURFACE: dict[str, Any] = {
    "centres": [0.04] * 81,
    "width": 0.01,
    "reach": 0.05,
    "values": [[1.5, 1.2, 1.0, 1.2, 1.5]] * 81,
}
_DYNAMICS: list[tuple[dict[str, Any], float]] = [
    ({"type": "gaussian"}, 0.008),
    ({"type": "jump_diffusion", "intensity": 0.5, "means": -0.002, "deviations": 0.006}, 0.0066),
    ({"type": "lognormal"}, 0.2),
    ({"type": "stochastic_vol", "shift": 0.02, "vol_of_vol": 1, "mean_reversion": 0.3}, 0.13),
    ({"type": "normal"}, 0.008),
    ({"type": "cev", "beta": 0.5}, 0.04),
    ({"type": "local_vol", "surface": _SURFACE}, 0.008),
    ({"type": "swap_market"}, 0.15),
]


def nanoseconds(url: str, forwards: int, **changes: Any) -> float:
    """The time for one forward to take one step on one path: a whole request's time, over the number of those."""
    horizon = (forwards + 1) / 4
    steps = forwards * (forwards + 1) / 2
    model = CAP_REQUEST["model"] | {"horizon": horizon, "volatility": {"type": "constant", "value": 0.1}} | changes
    simulation = {"paths": 512 * round(_FORWARD_STEPS / steps / 512), "steps_per_period": 1, "control_variates": False}
    request = {"model": model, "deals": [CAP_REQUEST["deals"][0] | {"end": horizon}], "simulation": simulation}
    return 1e9 * best_seconds(f"{url}/price", request | {"method": "monte_carlo"}, 3)[0] / (steps * simulation["paths"])


def bermudan_seconds(url: str, dynamics: dict[str, Any], vol: float) -> float:
    """The time to price a ten-year quarterly Bermudan to 0.1 bp of its notional, at the default steps."""
    model = CAP_REQUEST["model"] | {"dynamics": dynamics, "volatility": {"type": "constant", "value": vol}}
    if "surface" in dynamics:
        model["horizon"] = len(_SURFACE["centres"]) / 4
    simulation = {"paths": 1 << 22, "target_std_error": TARGET, "training_paths": TRAINING_PATHS}
    return best_seconds(f"{url}/price", {"model": model, "deals": [DEALS["bermudan"]], "simulation": simulation}, 2)[0]


def main() -> None:
    """Prints the cost by forwards and factors, and then by dynamics."""
    factors = (1, 2, 3, 5, 10)
    with serving(LMM_THREADS="1") as (url, _):
        print("| forwards | 1 factor | " + " | ".join(map(str, factors[1:])) + " |\n" + "|---" * 6 + "|")
        for forwards in (20, 40, 80, 160, 240):
            print(
                f"| {forwards} | "
                + " | ".join(f"{nanoseconds(url, forwards, factors=count):.1f}" for count in factors)
                + " |"
            )
        print("\n| dynamics | a step, ns | a Bermudan to 0.1 bp, s |\n|---|---|---|")
        for form, vol in _DYNAMICS:
            cost = nanoseconds(url, 80, dynamics=form, volatility={"type": "constant", "value": vol})
            # At this correlation a swap market model's forwards are wild.
            seconds = "" if form["type"] == "swap_market" else f"{bermudan_seconds(url, form, vol):.2f}"
            print(f"| `{form['type']}` | {cost:.1f} | {seconds} |", flush=True)


if __name__ == "__main__":
    main()
