"""A simulated deal's profit and loss in a scenario, against a separate request in the moved market."""

from contextlib import closing
from unittest import mock

import numpy as np
import pytest

import engine
from engine.pricing.exercise.retraining import Retrainer
from engine.pricing.risk.bound_deals import BoundDeals
from engine.products.legs.rights import OptionToEnter
from schemas.base import InputError
from schemas.pricing import PriceRequest
from tests.support.portfolios import ALL_DYNAMICS, FORWARDS, TIMES, document
from tests.support.products import BERMUDAN, CALLABLE, EVERY, LEGS, SWAPTION, TERM_ONLY, structured

# Each is a move at the front, a move at five years, and a factor on the volatility.
LARGE = [(0.03, 0.03, 1.0), (-0.025, -0.025, 1.0), (0.0, 0.0, 0.5), (0.0, 0.0, 1.5), (-0.01, 0.02, 0.7)]
SMALL = np.random.default_rng(0).normal([0, 0, 1], [0.002, 0.002, 0.03], (24, 3)).tolist()


def scenario(move):
    front, back, scale = move
    return {"rate_shifts": {"times": [0, 5], "shifts": [front, back]}, "vol_scale": scale}


def moved(model, move):
    front, back, scale = move
    rates = FORWARDS + np.interp(TIMES[:-1], [0, 5], [front, back])
    volatility = model["volatility"] | {"value": scale * model["volatility"]["value"]}
    return model | {"curve": model["curve"] | {"rates": rates.tolist()}, "volatility": volatility}


def ask(model, deals, moves=(), runtime=None, **simulation):
    request = {"model": model, "deals": deals, "method": "monte_carlo", "scenarios": list(map(scenario, moves))}
    return engine.price(PriceRequest.model_validate(request | {"simulation": {"paths": 8192} | simulation}), runtime)


def assert_as_separate_requests(model, deals, moves, checked, runtime=None, **simulation):
    answer = ask(model, list(deals.values()), moves, runtime, **simulation)
    for move, found in zip(moves[:checked], answer.scenarios, strict=False):
        after = ask(moved(model, move), list(deals.values()), (), runtime, **simulation).results
        for name, change, later, today in zip(deals, found.results, after, answer.results, strict=True):
            expected = later.price - today.price
            error = np.linalg.norm([change.std_error, later.std_error, today.std_error])
            assert abs(change.value - expected) <= 4 * error + 0.01 * abs(expected) + 1e-6, (name, move)


@pytest.mark.parametrize(
    "dynamics", [name if name == "gaussian" else pytest.param(name, marks=pytest.mark.slow) for name in ALL_DYNAMICS]
)
def test_every_product_in_large_and_small_moves(dynamics):
    deals = EVERY | TERM_ONLY | LEGS
    deals["cancellable"] = deals["cancellable"] | {"right": {"to": "cancel", "by": "counterparty", "fee_rate": 0.001}}
    # A separate request would set this rate from its own market's par.
    deals["fra"] = deals["fra"] | {"fixed_rate": 0.03}
    assert_as_separate_requests(document(dynamics), deals, LARGE + SMALL, len(LARGE) + 2)


@pytest.mark.parametrize("factors", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_a_strategy_is_learnt_again_where_todays_would_lose(factors):
    """One factor never twists the curve, nothing moves before an exercise today, and no path enters the last deal."""
    deals = {
        "today": BERMUDAN | {"start": 0, "end": 5, "strike": 0.03},
        "soon": BERMUDAN | {"start": 0.02, "end": 4.5, "strike": 0.03},
        "long": BERMUDAN | {"side": "receiver", "end": 5},
        "far": BERMUDAN | {"start": 0.1, "end": 4.5, "strike": 0.06},
    }
    moves = [*LARGE, (0.004, -0.004, 1.0), (0.0, 0.0, 0.97), (0.001, 0.001, 1.0)]
    assert_as_separate_requests(document("gaussian", factors=factors), deals, moves, len(moves), paths=32768)


@pytest.mark.parametrize("simulation", [{"measure": "terminal"}, {"precision": "float32", "generator": "pseudo"}])
def test_every_back_end_runs_the_markets_side_by_side(runtime, backend_name, simulation):
    deals = {"bermudan": BERMUDAN, "swaption": SWAPTION}
    assert_as_separate_requests(
        document(), deals, LARGE[:3], 3, runtime, backend=backend_name, paths=1024, **simulation
    )


def test_many_scenarios_build_nothing_and_most_take_few_paths():
    def calls(owner, name):
        return mock.patch.object(owner, name, autospec=True, side_effect=getattr(owner, name))

    def counts(moves):
        building = calls(OptionToEnter, "exercise_opportunities")
        with building as built, calls(BoundDeals, "sums") as ran, calls(Retrainer, "learn") as learnt:
            ask(document("gaussian"), [BERMUDAN], moves, paths=32768)
        paths = sum(len(markets) * len(paths) for (_, markets, paths, _), _ in ran.call_args_list)
        return built.call_count, paths / 32768, sum(len(call.args[1]) for call in learnt.call_args_list)

    many = np.random.default_rng(1).normal([0, 0, 1], [0.001, 0.001, 0.02], (200, 3)).tolist()
    built_for_one, _, _ = counts(many[:1])
    built, full_runs, trainings = counts(many)
    assert built == built_for_one
    assert full_runs < 40
    assert trainings < 10


@pytest.mark.slow
def test_the_error_of_a_scenario_on_few_paths_is_honest():
    answers = [ask(document(), [SWAPTION, BERMUDAN], SMALL, seed=seed, paths=16384).scenarios for seed in range(24)]
    table = np.array([[[(each.value, each.std_error) for each in row.results] for row in rows] for rows in answers])
    ratios = table[..., 0].std(axis=0, ddof=1) / np.sqrt(np.square(table[..., 1]).mean(axis=0))
    assert np.median(ratios, axis=0) == pytest.approx([1, 1], abs=0.25)


def test_the_threads_change_no_bit():
    moves = np.random.default_rng(2).normal([0, 0, 1], [0.001, 0.001, 0.015], (260, 3)).tolist()
    answers = []
    for threads in (1, 3):
        with closing(engine.Runtime(threads)) as runtime:
            answers.append(
                ask(document(), [SWAPTION, *CALLABLE.values()], moves, runtime, paths=256, training_paths=512)
            )
    assert answers[0].scenarios == answers[1].scenarios


def test_a_fault_in_one_scenario_names_it_and_the_deal():
    deal = structured("0.01 / min(max(0.2 - rate, 0), 0.001)", end="2Y")
    with pytest.raises(InputError, match=r"In this scenario, at deals\D0") as refusal:
        ask(document("gaussian"), [deal], [(0.0, 0.0, 1.0), (0.2, 0.2, 1.0)], paths=1024)
    assert refusal.value.loc == ("scenarios", 1)
