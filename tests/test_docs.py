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
README = ROOT / "README.md"
EXAMPLES_PAGE = ROOT / "examples/README.md"
PAGES = [README, ROOT / "CONTRIBUTING.md", EXAMPLES_PAGE, *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.json"))
DOCUMENTED_URL = "http://127.0.0.1:8000"
# These start servers or this very suite. The tests of the cluster and CI run them.
ELSEWHERE = ("make ", "dask ", "LMM_DASK_SCHEDULER=", "#")
# The JSON of the first is checked below, and that of the second by tests/engine/products/test_manual.py.
TESTED_ON_THEIR_OWN = ("README.md", "docs/adding-a-product.md")


def blocks(page, language):
    fenced = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.S | re.M)
    return [text for kind, text in fenced if kind == language]


def pages_with(*languages):
    return [page for page in PAGES if any(blocks(page, language) for language in languages)]


def page_name(page):
    return page.relative_to(ROOT).as_posix()


def commands(page):
    lines = [line.partition("  #")[0].strip() for text in blocks(page, "sh") for line in text.splitlines()]
    return [line for line in lines if line and not line.startswith(ELSEWHERE)]


ALL_COMMANDS = list(dict.fromkeys(command for page in PAGES for command in commands(page)))


@pytest.fixture(scope="module")
def url():
    with serving() as (address, _):
        yield address


@pytest.fixture(scope="module")
def model_id(url):
    return call(f"{url}/calibrate", (ROOT / "examples/calibrate-matrix.json").read_bytes())["model_id"]


def run(command, tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "LMM_MODEL_DIR": str(tmp_path), "no_proxy": "127.0.0.1"}
    finished = subprocess.run(
        command, shell=isinstance(command, str), cwd=ROOT, env=environment, capture_output=True, text=True
    )
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


def test_every_example_is_listed():
    assert [path.name for path in EXAMPLES if path.name not in EXAMPLES_PAGE.read_text()] == []


@pytest.mark.slow
def test_every_example_is_answered_with_no_warning(url, model_id):
    """An example's name starts with its route: price, calibrate, implied, explain, exposure or paths."""
    for path in EXAMPLES:
        route = path.name.split("-")[0].replace("implied", f"models/{model_id}/implied")
        assert call(f"{url}/{route}", path.read_bytes())["warnings"] == [], path.name


def test_every_command_that_calls_the_service_works(url, tmp_path):
    """They are one test so that parallel runs start few servers."""
    for command in ALL_COMMANDS:
        if DOCUMENTED_URL in command:
            assert run(command.replace(DOCUMENTED_URL, url), tmp_path).strip(), command


@pytest.mark.parametrize("command", [command for command in ALL_COMMANDS if DOCUMENTED_URL not in command])
@pytest.mark.slow
def test_every_other_command_works(command, tmp_path):
    assert run(command, tmp_path).strip()


def test_the_readme_shows_the_answer_to_its_first_request(url, tmp_path):
    command = next(command for command in commands(README) if command.startswith("curl"))
    [answered] = json.loads(run(command.replace(DOCUMENTED_URL, url), tmp_path))["results"]
    [shown] = json.loads(blocks(README, "json")[0])["results"]
    assert abs(answered["price"] - shown["price"]) < 5 * shown["std_error"]
    assert answered["implied_vol"] == pytest.approx(shown["implied_vol"], rel=2e-3)


@pytest.mark.parametrize("page", pages_with("python"), ids=page_name)
@pytest.mark.slow
@pytest.mark.filterwarnings("error::lmm.ResultWarning")
def test_the_python_blocks_of_a_page_run_as_one_script_with_no_warning(page, request, tmp_path, monkeypatch, capsys):
    script = "\n".join(blocks(page, "python"))
    if DOCUMENTED_URL in script:
        script = script.replace(DOCUMENTED_URL, request.getfixturevalue("url"))
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LMM_MODEL_DIR", str(tmp_path / "models"))
    monkeypatch.setenv("MPLBACKEND", "agg")
    exec(compile(script, page_name(page), "exec"), {})
    assert not re.search(r"\bnan\b", capsys.readouterr().out)


def test_the_engines_own_api_is_shown_once():
    using_it = [page.name for page in PAGES if re.search(r"\bengine\b", "".join(blocks(page, "python")))]
    assert using_it == ["python.md"]


def test_the_site_lists_every_page():
    navigation = (ROOT / "mkdocs.yml").read_text()
    assert [page.name for page in (ROOT / "docs").glob("*.md") if f" {page.name}\n" not in navigation] == []


@pytest.mark.slow
def test_the_script_draws_every_picture(tmp_path, monkeypatch):
    monkeypatch.setenv("LMM_MODEL_DIR", str(tmp_path / "models"))
    monkeypatch.setenv("MPLBACKEND", "agg")
    from manual.pictures import PICTURES, draw

    for picture in PICTURES:
        draw(picture, tmp_path)
    assert {path.name for path in tmp_path.glob("*.svg")} == {path.name for path in (ROOT / "docs/pictures").iterdir()}


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_a_json_or_yaml_block_quotes_an_example(page):
    """So that it is run, as the example is."""
    quotations = re.findall(r"This is\s+`(examples/[^`]*)`:\s+```\w*\n(.*?)^```", page.read_text(), re.S | re.M)
    for name, text in quotations:
        assert text in (ROOT / name).read_text(), name
    if page_name(page) not in TESTED_ON_THEIR_OWN:
        assert {*blocks(page, "json"), *blocks(page, "yaml")} <= {text for _, text in quotations}


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_every_link_and_named_example_exists(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
    for name in re.findall(r"`(examples/[^`]*)`", page.read_text()):
        assert (ROOT / name).exists(), name
