"""Identities as seeded tests. An identity works out one number in two ways, so it needs no reference value.

A feature adds a file of its own beside this one, with a generator of claims for each identity:

    @identity(quick=[0, 1], slow=range(2, 6))
    def test_twice_the_deals_are_worth_twice_as_much(draw):
        deal = draw.deal()
        one, two = (draw.post("/price", deals=[deal] * count)["total"] for count in (1, 2))
        yield Claim("total", [figure(one, 2), figure(two, -1)], allowance=0.1)

To search further, name other seeds: `PROPERTY_SEEDS=100:200 pytest tests/properties -k twice`. A failure names a file
that holds the requests that were sent.
"""

import json
import math
import os
from typing import NamedTuple

import pytest

from tests.properties.asking import RefusedError
from tests.properties.draws import Draw

STANDARD_ERRORS = 5
_FAULTS_OF_THE_DRAW = ("no accrual", "No period starts")  # refusals that random dates can earn
_MOST_DRAWS = 20


class Figure(NamedTuple):
    """A number and its standard error."""

    value: float
    error: float = 0.0


class Claim(NamedTuple):
    """That the terms sum to 0, to within five standard errors and an allowance for known bias."""

    name: str
    terms: list[Figure]
    allowance: float

    def violation(self):
        """What is wrong, or None."""
        miss = sum(term.value for term in self.terms)
        error = math.hypot(*(term.error for term in self.terms))
        if abs(miss) <= STANDARD_ERRORS * error + self.allowance:
            return None
        values = [round(term.value, 4) for term in self.terms]
        return f"{self.name}: misses by {miss:.4g}, with an error of {error:.2g}, in {values}"


def figure(entry, weight=1.0):
    """A price or a Greek from an answer, times a weight."""
    return Figure(weight * entry.get("price", entry.get("value")), abs(weight) * entry["std_error"])


def same(name, one, other, share=0.003, least=0.1):
    """The claim that two entries agree, but for a share of their size and a least amount."""
    return Claim(name, [figure(one), figure(other, -1)], least + share * abs(figure(one).value))


def greek(result, name):
    """The single figure that sums up a Greek. For vega, that is for a scaling of the model's loadings."""
    entry = result["greeks"][name]
    return entry.get("proportional") or entry.get("parallel") or entry


def identity(quick, slow=(), stream=None):
    """Makes a test for each seed out of a generator that takes a `Draw` and yields claims.

    `stream` names the random numbers, and by default is the generator's name. A seed that gives nothing to claim, or
    dates that make no deal, is drawn again, so no test passes by checking nothing. Any other refusal is a failure.
    """

    def decorate(claims_of):
        @pytest.mark.parametrize("seed", _seeds(quick, slow))
        def test(service, tmp_path, seed):
            draw, claims = _first_with_claims(claims_of, service, f"{stream or claims_of.__name__}-{seed}")
            violations = [wrong for claim in claims if (wrong := claim.violation())]
            if violations:
                (tmp_path / "requests.json").write_text(json.dumps(draw.sent))
                pytest.fail("\n".join([*violations, f"The requests are in {tmp_path / 'requests.json'}"]))

        test.__doc__ = claims_of.__doc__
        return test

    return decorate


def _seeds(quick, slow):
    if named := os.environ.get("PROPERTY_SEEDS"):
        return range(*map(int, named.split(":")))
    return [*quick, *(pytest.param(seed, marks=pytest.mark.slow) for seed in slow)]


def _first_with_claims(claims_of, service, seed):
    for attempt in range(_MOST_DRAWS):
        draw = Draw(service, seed + "+" * attempt)
        try:
            if claims := list(claims_of(draw)):
                return draw, claims
        except RefusedError as refusal:
            if not any(words in str(refusal) for words in _FAULTS_OF_THE_DRAW):
                refusal.add_note(f"The deals were {json.dumps(draw.sent[-1]['request'].get('deals'))}")
                raise
    return pytest.fail(f"None of {_MOST_DRAWS} draws gave anything to check")
