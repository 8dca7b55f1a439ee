"""The native kernel's Longstaff and Schwartz, against the array code on the same recorded paths."""

import numpy as np
import pytest

from engine.payoffs.swap_market import curve_state
from engine.pricing.book import open_book
from engine.pricing.exercise.longstaff_schwartz import learn_strategies
from engine.pricing.exercise.native_training import learn_natively
from engine.pricing.exercise.training import TrainingSet
from engine.simulation.backends.native import NativeBackend, instruction_sets
from engine.simulation.driver import record
from schemas.pricing import PriceRequest
from tests.support.portfolios import document
from tests.support.products import BERMUDAN, CALLABLE, LEGS

DEALS = [
    *CALLABLE.values(),
    LEGS["callable_bond"],
    BERMUDAN | {"start": 0, "end": 5, "strike": 0.03},
    BERMUDAN | {"start": 0.1, "end": 4.5, "strike": 0.09},
]


@pytest.mark.parametrize("backend_name", ["native"])
@pytest.mark.parametrize(
    ("dynamics", "factors", "paths"),
    [
        ("gaussian", 3, 4096),
        ("lognormal", 5, 2080),
        ("stochastic_vol", 2, 2048),
        ("jump_diffusion", 3, 2048),
        ("gaussian", 1, 301),
        ("lognormal", 3, 7),
    ],
)
def test_both_learn_the_same_tables(runtime, backend_name, dynamics, factors, paths):
    request = {"model": document(dynamics, factors=factors), "deals": DEALS}
    book = open_book(PriceRequest.model_validate(request), runtime, None)
    training = TrainingSet(book.products, curve_state(book.model), book.context)
    recorded = record(training.todays_plan().with_replicates(range(1)), book.context.backend, runtime, paths)
    with np.errstate(all="ignore"):
        expected = learn_strategies(training.deals, recorded, np)
    for instruction_set in instruction_sets():
        found = learn_natively(NativeBackend(instruction_set).library, training.deals, recorded, np)
        for ours, theirs in zip(found, expected, strict=True):
            np.testing.assert_allclose(np.concatenate(ours.tables), np.concatenate(theirs.tables), rtol=1e-5, atol=1e-7)
            for boundary, twin in zip(ours.boundaries, theirs.boundaries, strict=True):
                assert boundary.ramp == pytest.approx(twin.ramp, rel=1e-5)
                np.testing.assert_allclose(boundary.influences, twin.influences, rtol=1e-4, atol=1e-10)
