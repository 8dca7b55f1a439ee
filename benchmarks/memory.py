"""The peak resident memory of a fresh service that prices one request. Linux only."""

from pathlib import Path

from benchmarks.serving import call, serving
from benchmarks.workload import cap_request


def peak_megabytes(backend: str, paths: int) -> float:
    with serving(LMM_THREADS="2") as (url, pid):
        call(f"{url}/price", cap_request(paths=paths, backend=backend))
        status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def main() -> None:
    print("| back end | 400,000 paths | 4,000,000 paths |\n|---|---|---|")
    for backend in ("native", "numpy"):
        print(
            f"| `{backend}` | {peak_megabytes(backend, 400_000):.0f} MB | {peak_megabytes(backend, 4_000_000):.0f} MB |"
        )


if __name__ == "__main__":
    main()
