import csv
import io
import json
import pickle
import sys
import tracemalloc
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

import engine
from engine.pricing.paths import blocks, tables
from engine.pricing.paths.tables import REPORTS_KEY
from engine.watch import Watcher, watching
from schemas.base import InputError
from schemas.paths import PathsRequest
from tests.support.portfolios import ALL_DYNAMICS, DISCOUNTS, SWAPTION, document, price

EXAMPLE = json.loads((Path(__file__).parents[3] / "examples/paths-scenarios.json").read_text())


def paths(runtime=None, **fields):
    return engine.paths(PathsRequest.model_validate({"model": document()} | fields), runtime)


def use_small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "_USUAL_VALUES", 1)
    monkeypatch.setattr(blocks, "_MOST_VALUES", 1)
    monkeypatch.setattr(tables, "ROW_GROUP_BYTES", 1 << 15)


def written(request, table_format):
    file = io.BytesIO()
    reports = engine.write_paths(PathsRequest.model_validate(request), file.write, table_format)
    return file.getvalue(), reports


def test_a_swaption_priced_from_the_paths_is_the_pricers(runtime, backend_name):
    simulation = {"paths": 2048, "backend": backend_name}
    tenors = [f"{months}M" for months in range(6, 37, 6)]
    answer = paths(runtime, dates=[2], bonds=tenors, swap_rates=["3Y"], simulation=simulation)
    annuity = 0.5 * sum(np.array(answer.bonds[tenor]) for tenor in tenors)
    payoff = annuity * np.maximum(np.array(answer.swap_rates["3Y"]) - SWAPTION["strike"], 0)
    expected = price([SWAPTION], runtime, **simulation).total
    assert np.mean(answer.deflator * payoff) == pytest.approx(expected.price, rel=1e-9)  # the same draws


def test_with_no_volatility_the_paths_are_todays_forward_curve():
    answer = paths(model=document(vol=0), dates=[0, 1.5], bonds=["2Y"], zero_rates=["2Y"], swap_rates=["1Y"])
    assert len(answer.deflator) == 1024
    np.testing.assert_allclose(answer.deflator[7], DISCOUNTS[[0, 3]])
    np.testing.assert_allclose(answer.bonds["2Y"][7], DISCOUNTS[[4, 7]] / DISCOUNTS[[0, 3]])
    np.testing.assert_allclose(answer.zero_rates["2Y"][7], np.log(DISCOUNTS[[0, 3]] / DISCOUNTS[[4, 7]]) / 2)
    assert answer.swap_rates["1Y"][7][1] == pytest.approx((DISCOUNTS[3] - DISCOUNTS[5]) / (0.5 * DISCOUNTS[4:6].sum()))
    assert answer.martingale_test.passed


@pytest.mark.parametrize(
    ("dynamics", "measure"), [*((name, "spot") for name in ALL_DYNAMICS), ("displaced", "terminal")]
)
def test_both_reports_bear_the_model_out(dynamics, measure):
    """Between grid dates, and with a discount curve of its own."""
    model = document(dynamics, discount_curve={"type": "flat", "rate": 0.025})
    simulation = {"paths": 4096, "measure": measure}
    answer = paths(model=model, dates=[0.7, 2], bonds=["9M"], swap_rates=["2Y"], simulation=simulation)
    assert answer.martingale_test.passed
    deflator_row, bond_row = answer.martingale_test.rows[:2]
    assert (deflator_row.market, bond_row.market) == pytest.approx(np.exp(-0.025 * np.array([0.7, 1.45])))
    assert bond_row.simulated == pytest.approx(np.mean(np.multiply(answer.deflator, answer.bonds["9M"])[:, 0]))
    assert [vol.expiry for vol in answer.swaption_vols] == [0.7, 2]
    for vol in answer.swaption_vols:
        assert 0.005 < vol.model < 0.015
        assert abs(vol.simulated - vol.model) < 4 * vol.std_error + 0.02 * vol.model


def test_the_martingale_test_fails_on_paths_that_are_biased():
    simulation = {"paths": 16384, "scheme": "euler", "steps_per_period": 1}
    model = document(vol=0.5, index={"tenor": "2Y"}, curve={"type": "flat", "rate": 0.15}, horizon=10)
    answer = paths(model=model, dates=[4], bonds=["6Y"], include_paths=False, simulation=simulation)
    assert answer.deflator is None
    assert not answer.martingale_test.passed
    assert answer.martingale_test.worst_errors > 4
    assert answer.martingale_test.biased
    [advice] = [warning.msg for warning in answer.warnings if warning.type == "martingale_check"]
    assert "predictor_corrector, or more steps_per_period than 1" in advice
    assert "spot" not in advice
    matched = paths(model=model, dates=[4], bonds=["6Y"], include_paths=False, simulation=simulation, match_curve=True)
    assert matched.martingale_test.biased, "rescaling must not hide it"
    assert "martingale_check" in [warning.type for warning in matched.warnings]


def test_the_bits_are_the_same_on_any_threads_and_a_longer_run_begins_with_a_shorter():
    with closing(engine.Runtime(1)) as one, closing(engine.Runtime(3)) as three:
        fields = {"swap_rates": ["1Y"], "simulation": {"paths": 3001}}
        assert paths(one, **fields).model_dump(exclude={"run"}) == paths(three, **fields).model_dump(exclude={"run"})
    assert paths(**fields).swap_rates["1Y"][:100] == paths(**fields | {"simulation": {"paths": 100}}).swap_rates["1Y"]


def test_csv_and_parquet_hold_the_documents_numbers(monkeypatch):
    parquet = pytest.importorskip("pyarrow.parquet")
    use_small_blocks(monkeypatch)
    request = EXAMPLE | {"simulation": {"paths": 101}}
    answer = engine.paths(PathsRequest.model_validate(request))
    assert answer.dates == [f"{year}-02-10" for year in range(2026, 2037)]

    rows = list(csv.DictReader(io.StringIO(written(request, "csv")[0].decode())))
    assert ",".join(rows[0]) == "path,time,date,deflator,bond_5Y,zero_rate_1Y,zero_rate_10Y,swap_rate_10Y"
    assert (rows[-1]["path"], rows[-1]["date"]) == ("100", "2036-02-10")
    assert [float(row["swap_rate_10Y"]) for row in rows] == np.ravel(answer.swap_rates["10Y"]).tolist()

    content, reports = written(request, "parquet")
    file = parquet.ParquetFile(io.BytesIO(content))
    assert file.num_row_groups > 1
    assert file.read()["zero_rate_1Y"].to_pylist() == np.ravel(answer.zero_rates["1Y"]).tolist()
    assert reports.martingale_test == answer.martingale_test
    stored = json.loads(file.metadata.metadata[REPORTS_KEY.encode()])
    assert stored["swaption_vols"] == [vol.model_dump(exclude_none=True) for vol in answer.swaption_vols]


def test_a_stream_that_is_stopped_is_not_a_whole_parquet_file(monkeypatch):
    pytest.importorskip("pyarrow")
    use_small_blocks(monkeypatch)

    class StopsOnceWritten(Watcher):
        def checkpoint(self):
            if parts:
                raise TimeoutError

    parts = []
    with watching(StopsOnceWritten()), pytest.raises(TimeoutError):
        engine.write_paths(PathsRequest.model_validate(EXAMPLE), parts.append, "parquet")
    assert len(parts) == 1
    assert not parts[0].endswith(b"PAR1")


def test_without_pyarrow_the_cure_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match="`parquet` extra"):
        written(EXAMPLE, "parquet")


def test_a_market_is_calibrated_as_far_as_the_paths_read():
    swaptions = [{"expiry": 1, "tenor": 2, "vol": 0.01, "vol_type": "normal"}]
    market = {"index": {"tenor": "6M"}, "curve": {"type": "flat", "rate": 0.03}, "swaptions": swaptions}
    grid = {"expiries": [1], "tenors": ["2Y"]}
    answer = paths(model=None, market=market, dates=[1, 3], bonds=["2Y"], swaptions=grid)
    [vol] = answer.swaption_vols
    assert vol.model == pytest.approx(0.01, rel=1e-3)
    assert abs(vol.simulated - 0.01) < 4 * vol.std_error + 2e-5


@pytest.mark.parametrize(
    ("fields", "loc", "kind"),
    [
        ({"dates": [1, 4], "bonds": ["2Y"]}, ("dates", 1), "past_horizon"),
        ({"swap_rates": ["5Y"]}, ("every",), "past_horizon"),
        ({"swaptions": {"expiries": [3], "tenors": ["5Y"]}}, ("swaptions",), "past_horizon"),
        ({"dates": [2, 1]}, ("dates", 1), "invalid_value"),
        ({"model": document(horizon=6), "every": "1D"}, ("every",), "too_large"),
        ({"simulation": {"paths": 1 << 24}}, ("simulation", "paths"), "too_large"),
    ],
)
def test_what_cannot_be_answered_is_refused(fields, loc, kind):
    with pytest.raises(InputError) as refusal:
        paths(**fields)
    assert (refusal.value.loc, refusal.value.type) == (loc, kind)


@pytest.mark.parametrize(
    "fields", [{"dates": [1], "every": "1Y"}, {"bonds": ["1Y", "1Y"]}, {"simulation": {"target_std_error": 1e-4}}]
)
def test_a_field_that_would_be_ignored_is_refused(fields):
    with pytest.raises(ValidationError, match="Remove"):
        paths(**fields)


SIXTY_YEARS = {
    "model": document(
        "gaussian",
        0.007,
        index={"tenor": "1Y"},
        curve={"type": "flat", "rate": 0.04},
        horizon=90,
        correlation={"type": "exponential", "beta": 0.05, "long_term": 0.5},
    ),
    "dates": [20, 40, 60],
    "bonds": ["30Y"],
}


@pytest.mark.slow
def test_a_long_set_is_not_called_biased_and_does_not_pass_when_it_is_far_off():
    """Gaussian steps are exact, so each miss is noise, though some are many of their own standard errors."""
    answers = [paths(**SIXTY_YEARS, include_paths=False, simulation={"paths": 1000, "seed": k}) for k in range(40)]
    tests = [answer.martingale_test for answer in answers]
    assert max(test.worst_errors for test in tests) > 4
    assert not any(test.biased for test in tests)
    for answer, test in zip(answers, tests, strict=True):
        assert test.passed == all(abs(row.simulated / row.market - 1) <= 0.05 for row in test.rows)
        assert ["match_curve" in each.msg and "spot" not in each.msg for each in answer.warnings] == [True] * (
            not test.passed
        )


@pytest.mark.parametrize("measure", ["spot", "terminal"])
def test_matched_paths_give_back_the_curve_and_agree_with_each_other(runtime, backend_name, measure):
    simulation = {"paths": 77, "backend": backend_name, "measure": measure}
    fields = {"dates": [0, 0.7, 2], "bonds": ["6M", "1Y"], "zero_rates": ["2Y"], "swap_rates": ["1Y"]}
    drawn, matched = (paths(runtime, **fields, simulation=simulation, match_curve=match) for match in (False, True))
    deflator = np.array(matched.deflator)
    half, whole, two = *map(np.array, matched.bonds.values()), np.exp(-2 * np.array(matched.zero_rates["2Y"]))
    means = np.column_stack([(deflator * bond).mean(axis=0) for bond in (1, half, whole, two)]).ravel()
    rows = matched.martingale_test.rows
    np.testing.assert_allclose(means, [row.market for row in rows], rtol=1e-12)
    np.testing.assert_allclose(means, [row.simulated for row in rows], rtol=1e-12)
    np.testing.assert_allclose([row.unmatched for row in rows], [row.simulated for row in drawn.martingale_test.rows])
    np.testing.assert_allclose(matched.swap_rates["1Y"], (1 - whole) / (0.5 * (half + whole)), rtol=1e-10)
    assert np.ptp(deflator / drawn.deflator, axis=0).max() < 1e-12, "one factor for all of a date's paths"
    annuity = 0.5 * (half + whole)[:, 2]
    [vol] = [vol for vol in matched.swaption_vols if vol.expiry == 2]
    payer = np.mean(deflator[:, 2] * annuity * np.maximum(np.array(matched.swap_rates["1Y"])[:, 2] - vol.strike, 0))
    assert payer == pytest.approx(np.mean(deflator[:, 2] * annuity) * vol.simulated / np.sqrt(np.pi))


def test_a_large_rescaling_passes_with_a_warning():
    answer = paths(**SIXTY_YEARS, match_curve=True, martingale_tolerance=0.001)
    assert answer.martingale_test.passed
    assert np.mean(np.multiply(answer.deflator, answer.bonds["30Y"])[:, 2]) == pytest.approx(np.exp(-0.04 * 90))
    assert [warning.type for warning in answer.warnings] == ["large_rescaling"]


def test_a_card_is_filled_and_sends_back_only_what_was_asked_for(emulated_gpu_runtime, monkeypatch):
    backend = emulated_gpu_runtime.backend("cuda")
    simulator = type(backend).prepare.__globals__["_CudaSimulator"]
    draw = simulator._draw
    launched = []

    def counted(self, chunk, draws):
        launched.append(len(chunk.replicates) * len(chunk.points))
        draw(self, chunk, draws)

    def bytes_out(count, **fields):
        before = backend.cupy.meter.bytes_out
        simulation = {"paths": count, "backend": "cuda"}
        request = {"model": document(), "dates": [0.5, 1], "bonds": ["1Y"], "simulation": simulation} | fields
        engine.paths(PathsRequest.model_validate(request), emulated_gpu_runtime)
        return backend.cupy.meter.bytes_out - before

    monkeypatch.setattr(simulator, "_draw", counted)
    reports = bytes_out(1024, include_paths=False)
    assert bytes_out(1 << 14, include_paths=False) == reports
    assert bytes_out(1 << 14) == reports + 8 * 4 * (1 << 14)
    assert launched == [1024, 1 << 14, 1 << 14]


def test_csv_is_written_by_a_clusters_workers(monkeypatch):
    class Workers:
        def capacity(self, backend):
            return 2

        def run(self, task, items, backend, used):
            worker = engine.Runtime(0)
            for item in items:
                result = pickle.loads(pickle.dumps(task))(item, worker, worker.backend(backend))
                sent.append(pickle.dumps(result))
                yield item, pickle.loads(sent[-1])
            return iter(())

    use_small_blocks(monkeypatch)
    sent = []
    request = EXAMPLE | {"simulation": {"paths": 101}}
    file = io.BytesIO()
    engine.write_paths(PathsRequest.model_validate(request), file.write, "csv", engine.Runtime(0, Workers()))
    assert file.getvalue() == written(request, "csv")[0]
    assert file.getvalue().splitlines()[-1] in sent[-1]


@pytest.mark.parametrize("table_format", [pytest.param("csv", marks=pytest.mark.slow), "parquet"])
def test_a_download_holds_no_more_than_it_has_reserved(real_runtime, table_format):
    pytest.importorskip("pyarrow.parquet")

    class Ledger(Watcher):
        reserved = 0

        def reserve(self, size_bytes, loc, cure):
            self.reserved += size_bytes

        def release(self, size_bytes):
            self.reserved -= size_bytes

    def write(_):
        writes.append((tracemalloc.get_traced_memory()[0], ledger.reserved))
        if len(writes) == 3:
            raise BrokenPipeError

    ledger, writes = Ledger(), []
    request = PathsRequest.model_validate(EXAMPLE | {"simulation": {"paths": 100_000}})
    tracemalloc.start()
    try:
        with watching(ledger), pytest.raises(BrokenPipeError):
            engine.write_paths(request, write, table_format, real_runtime)
    finally:
        tracemalloc.stop()
    assert all(held < reserved < 25e6 for held, reserved in writes)


@pytest.mark.slow
def test_the_number_of_paths_that_is_advised_is_enough():
    [advice] = paths(**SIXTY_YEARS, include_paths=False, simulation={"paths": 1000}).warnings
    count = int(advice.msg.split("or use ")[1].split()[0].replace(",", ""))
    assert paths(**SIXTY_YEARS, include_paths=False, simulation={"paths": count}).martingale_test.passed


def test_a_table_is_counted_as_work_once_and_before_its_first_row():
    spent = []

    class Counting(Watcher):
        def spend(self, paths, steps, factors, outputs):
            spent.append(paths)

    request = PathsRequest.model_validate({"model": document(), "every": "3M", "simulation": {"paths": 20_000}})
    with watching(Counting()):
        engine.write_paths(request, lambda _: None, "csv")
    assert spent == [20_000]
