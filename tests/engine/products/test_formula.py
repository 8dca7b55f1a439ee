import math
import random

import pytest

from schemas.base import InputError
from tests.support.portfolios import DISCOUNTS, FORWARDS, document, price
from tests.support.products import structured


def coupon_of(text):
    return price([structured(text, end="18M")], model=document(vol=0), paths=2).total.price / (0.5 * DISCOUNTS[3])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 - 2 - 3 * 4 / 8 / -2", -0.25),
        ("-(1 + .5) * --2e-1", -0.3),
        ("min(3, 1., 2) + max(-1, abs(-2))", 3),
        ("(1 < 2 <= 2) + (3 > 2 > 2) + 2 * (2 == 2) + 4 * (2 != 2) + 8 * (1 >= 1)", 11),
        ("where((rate > 0) + (rate < 1), rate, 7)", FORWARDS[2]),
        ("where(rate - rate != 0, 1 / (rate - rate), previous_rate)", FORWARDS[1]),
        ("\n cms('6m')\t", FORWARDS[2]),
    ],
)
def test_a_formula_means_what_it_says(text, expected):
    assert coupon_of(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "column", "words"),
    [
        ("", 1, "the end"),
        ("2 * rat", 5, "Did you mean 'rate'"),
        ("__import__('os')", 1, "Unknown name"),
        ("rate ** 2", 7, "'\\*'"),
        ("max(rate, 0", 12, "'\\)'"),
        ("rate 3%", 6, "operator"),
        ("cms(10)", 5, "quotation marks"),
        ("abs(1, 2)", 1, "Give it 1"),
        ("where(rate, 1, 2)", 7, "comparison"),
        ("(" * 40 + "1" + ")" * 40, 33, "32 deep"),
    ],
)
def test_a_mistake_is_shown_at_its_column(text, column, words):
    with pytest.raises(InputError, match=f"column {column} .*{words}") as refusal:
        coupon_of(text)
    assert refusal.value.loc == ("deals", 0, "coupon")


@pytest.mark.parametrize("text", ["1 / max(rate - 0.02, 0)", "min(1 / max(rate - 0.02, 0), 0.05)"])
@pytest.mark.parametrize("changes", [{}, {"callable": {"by": "issuer"}}], ids=["plain", "callable"])
def test_a_division_by_zero_on_some_path_names_its_period(runtime, backend_name, text, changes):
    with pytest.raises(InputError, match=r"from 0\.5 years to 1 years"):
        price([structured(text, start=0, **changes)], runtime, backend=backend_name)


def test_any_text_gives_a_value_or_a_refusal():
    chance, outcomes = random.Random(0), []
    leaves = ["rate", "previous", "previous_rate", "cms('1Y')", "0", "1e9", "0.03", "1e-300"]
    noise = [*"()+-*/,<>=!'\".e_ \0\u0663\ud800", "where", "cms(", "max(", "1e999", "cms('99Y')", "lambda", "[", "**"]

    def formula(depth):
        if depth == 0:
            return chance.choice(leaves)
        a, b, c = (formula(chance.randrange(depth)) for _ in range(3))
        shapes = [
            f"({a} {chance.choice('+-*/<>')} {b})",
            f"-{a}",
            f"min({a}, {b})",
            f"abs({a})",
            f"where({a} >= {b}, {c}, {a})",
        ]
        return chance.choice([*shapes, " * ".join([a] * 40)[:1500] if depth == 1 else a])

    for _ in range(600):
        text = formula(4)[:1900]
        for _ in range(chance.choice([0, 0, 1, 3])):
            place = chance.randrange(len(text) + 1)
            text = text[:place] + chance.choice(noise) + text[place + chance.randrange(3) :]
        try:
            answer = price([structured(text)], paths=64)
            outcomes.append(math.isfinite(answer.total.price + answer.total.std_error))
        except ValueError as error:
            assert type(error).__name__ in ("InputError", "ValidationError"), text
    assert all(outcomes)
    assert 150 < len(outcomes) < 500
