"""The manual's recipe for a new product, its coupon formulas and its deals, followed to the letter."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support.portfolios import DISCOUNTS, FORWARDS, document, price

ROOT = Path(__file__).parents[3]
PRICE = """
import json, sys, engine
from schemas.pricing import PriceRequest
answer = engine.price(PriceRequest.model_validate_json(sys.stdin.read()))
print(json.dumps([[each.price, each.greeks.delta.parallel.value] for each in answer.results]))
"""


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.S | re.M)


@pytest.mark.slow
def test_the_recipe_adds_a_product(tmp_path):
    for package in ("engine", "schemas"):
        shutil.copytree(ROOT / package, tmp_path / package)
    for block in blocks("adding-a-product.md", "diff"):
        header, *lines = block.splitlines(keepends=True)
        path = tmp_path / header.removeprefix("--- ").strip()
        before = "".join(line[1:] for line in lines if line[0] == " ")
        text = path.read_text() if before else ""
        assert text.count(before) == 1
        path.write_text(text.replace(before, "".join(line[1:] for line in lines)))
    [request] = blocks("adding-a-product.md", "json")
    run = subprocess.run([sys.executable, "-c", PRICE], input=request, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    new, formula = json.loads(run.stdout)
    assert new == pytest.approx(formula)
    assert new[0] > 0.01


def test_the_usual_structures_pay_what_their_names_say():
    page = (ROOT / "docs/products.md").read_text().partition("| structure |")[2]
    formulas = re.findall(r"^\| [\w ()]+ \| `(m.*?)` \|", page, re.M)
    rates = FORWARDS[:6]

    def swap_rates(periods):
        bonds = np.cumprod([1, *(1 / (1 + 0.5 * np.append(FORWARDS, [FORWARDS[-1]] * 6)))])
        return np.array(
            [(bonds[j] - bonds[j + periods]) / (0.5 * bonds[j + 1 : j + periods + 1].sum()) for j in range(6)]
        )

    expected = [
        0.08 - rates,
        0.04 + np.cumsum(0.035 - rates),
        np.clip(6 * (swap_rates(10) - swap_rates(2)), 0, 0.06),
        np.diff(np.minimum(np.cumsum(0.11 - 2 * rates), 0.2), prepend=0),
    ]
    terms = [{}, {"initial": 0.04}, {}, {"target": 0.1}]
    deals = [
        {"type": "structured", "end": 3, "coupon": each} | more for each, more in zip(formulas, terms, strict=True)
    ]
    results = price(deals, model=document(vol=0, horizon=8), paths=64).results
    assert [each.price for each in results] == pytest.approx([0.5 * each @ DISCOUNTS[1:7] for each in expected])
