"""Runs every example, and every request and command that the README and docs show."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.serving import call, serving

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "examples/README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCKS = [
    (kind, text) for page in PAGES for kind, text in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.S | re.M)
]
COMMANDS = [line.partition("  #")[0].strip() for kind, text in BLOCKS if kind == "sh" for line in text.splitlines()]
# These start servers or this very suite. The tests of the cluster and CI run them.
ELSEWHERE = ("make ", "dask ", "LMM_DASK_SCHEDULER=", "#")


@pytest.fixture(scope="module")
def url():
    with serving() as (address, _):
        yield address


def run(command, tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "LMM_MODEL_DIR": str(tmp_path), "no_proxy": "127.0.0.1"}
    return subprocess.run(
        command, shell=isinstance(command, str), cwd=ROOT, env=environment, capture_output=True, text=True, check=True
    ).stdout


def test_every_example_is_answered_with_no_warning_and_is_listed(url):
    fitted = call(f"{url}/calibrate", (ROOT / "examples/calibrate-matrix.json").read_bytes())["model_id"]
    for path in sorted((ROOT / "examples").glob("*.json")):
        route = path.name.split("-")[0].replace("implied", f"models/{fitted}/implied")
        assert call(f"{url}/{route}", path.read_bytes())["warnings"] == [], path.name
        assert path.name in PAGES[1].read_text()


@pytest.mark.parametrize("command", [each for each in COMMANDS if each and not each.startswith(ELSEWHERE)])
def test_every_command_works(url, command, tmp_path):
    output = run(command.replace("http://127.0.0.1:8000", url), tmp_path)
    assert output.strip()
    if command.startswith("curl"):
        [shown] = (json.loads(text) for kind, text in BLOCKS if kind == "json")
        [found], [expected] = json.loads(output)["results"], shown["results"]
        assert abs(found["price"] - expected["price"]) < 5 * expected["std_error"]
        assert found["implied_vol"] == pytest.approx(expected["implied_vol"], rel=2e-3)


def test_the_python_and_yaml_blocks_work(tmp_path):
    [python] = (text for kind, text in BLOCKS if kind == "python")
    assert float(run([sys.executable, "-c", python], tmp_path).split()[0]) > 0
    [yaml] = (text for kind, text in BLOCKS if kind == "yaml")
    assert yaml in (ROOT / "examples/sheets/book.yaml").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_and_named_example_exists(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            assert anchor in [
                title.lower().replace(" ", "-") for title in re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            ]
    for name in re.findall(r"`(examples/[^`]*)`", page.read_text()):
        assert (ROOT / name).exists(), name
