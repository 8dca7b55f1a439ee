import csv
import io
import json
import shutil
import socket
from typing import get_args, get_type_hints

import pytest
import yaml

import engine
from lmm.cli import main
from lmm.inputs.references import load_request
from schemas.version import VERSION
from service.inputs import sheets
from tests.support.portfolios import CAP, document
from tests.support.spreadsheets import SHEETS, rows_of, saved, workbook

EXAMPLES = SHEETS.parent
MATRIX = json.loads((EXAMPLES / "calibrate-matrix.json").read_text())


def answer_of(result):
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def rows_in(result):
    return list(csv.DictReader(io.StringIO(result.stdout_bytes.decode("utf-8-sig"), newline="")))


def test_version(lmm):
    assert lmm("--version").stdout == f"lmm {VERSION}\n"


def test_json_is_the_services_answer_from_a_file_or_standard_input_in_json_or_yaml(lmm, client):
    path = EXAMPLES / "price-swaption.json"
    request = json.loads(path.read_text())
    expected = client.post("/price", json=request).json()
    runs = [
        lmm("price", path, "--json"),
        lmm("price", "-", "--json", send=path.read_text().encode("utf-16")),
        lmm("price", "-", "--json", send=yaml.safe_dump(request)),
    ]
    assert [answer_of(run) | {"run": None} for run in runs] == [expected | {"run": None}] * 3


def test_yaml_reads_scalars_as_json_does(lmm):
    deals = "deals: [{id: no, <<: &d {type: zero_bond, maturity: 1Y, notional: 1e6}}, {id: 010, <<: *d}]"
    results = answer_of(lmm("price", "-", "--json", send=f"model: {json.dumps(document())}\n{deals}"))["results"]
    assert [result["id"] for result in results] == ["no", "010"]
    assert 9e5 < results[1]["price"] < 1e6


def test_a_calibrated_model_is_stored_for_pricing(lmm):
    fitted = answer_of(lmm("calibrate", "-", "--json", send=MATRIX))
    by_id, whole = (
        answer_of(lmm("price", "-", "--json", send={key: fitted[key], "deals": [CAP]})) for key in ("model_id", "model")
    )
    assert by_id["results"] == whole["results"]


def test_a_fit_is_shown_in_basis_points_and_exported_in_decimals(lmm):
    first = answer_of(lmm("calibrate", "-", "--json", send=MATRIX))["fit"]["swaptions"]["quotes"][0]
    lines = [line.split() for line in lmm("calibrate", "-", send=MATRIX).stdout.splitlines()]
    shown = next(line for line in lines if line[:2] == ["1Y", "2Y"])
    assert shown[3:5] == [f"{first['market'] * 1e4:.2f}", f"{first['model'] * 1e4:.2f}"]
    row = next(row for row in rows_in(lmm("calibrate", "-", "--csv", send=MATRIX)) if row["kind"] == "swaptions")
    assert float(row["model"]) == first["model"]


def test_an_id_stays_text_in_a_table_and_a_sheet(lmm):
    ids = ["=1+1", " @SUM(A1)", "-2", "a;+b", "[red]x[/red]\x1b[2J", "Zürich"]
    request = {"model": document(), "deals": [CAP | {"id": name, "notional": -1e6} for name in ids]}
    total = answer_of(lmm("price", "-", "--json", send=request))["total"]["price"]
    table = lmm("price", "-", send=request, COLUMNS="20").stdout
    assert "[red]x[/red]\\x1b[2J" in table
    assert f"{total:,.2f}" in table
    exported = lmm("price", "-", "--csv", send=request)
    rows = rows_in(exported)
    assert [row["id"] for row in rows] == ["'=1+1", " '@SUM(A1)", "'-2", "a;'+b", ids[4], "Zürich", ""]
    assert float(rows[-1]["price"]) == total < 0
    assert exported.stdout_bytes.startswith(b"\xef\xbb\xbf")


def test_a_book_prices_alike_from_csv_files_and_from_one_workbook(lmm, tmp_path):
    names = ("curve", "fixings", "swaptions", "deals")
    (tmp_path / "desk").mkdir()
    (tmp_path / "desk/all.xlsx").write_bytes(saved(workbook(**{name: rows_of(f"{name}.csv") for name in names})))
    request = (SHEETS / "book.yaml").read_text()
    for name in names:
        request = request.replace(f"{name}.csv", f"all.xlsx, sheet: {name}")
    (tmp_path / "desk/book.yaml").write_text(request)
    clean, other = (answer_of(lmm("price", path, "--json")) for path in (SHEETS / "book.yaml", "desk/book.yaml"))
    assert clean["results"] == other["results"]
    assert (clean["results"][0]["id"], clean["warnings"]) == ("Zürich hedge", [])
    assert "Converged" in lmm("calibrate", "desk/book.yaml").stdout


@pytest.mark.parametrize(
    ("name", "old", "new", "said"),
    [
        ("swaptions.csv", "97.7", "-97.7", "swaptions.csv, row 4, column E (market.swaptions[0].vols[2][3]): "),
        ("deals.csv", "payer", "buyer", "deals.csv, row 5, column C (deals[3].side): "),
        ("deals.csv", "2.75%", "", "deals.csv, row 4, column H (deals[2].strike): "),
        ("curve.csv", "3.86%", "386%", "curve.csv, row 4, column C (market.curve.quotes[2].rate): "),
        ("swaptions.csv", " (bp)", "", "units goes beside file, in book.yaml, market.swaptions."),
        ("book.yaml", "vol_type", "vol_typ", "book.yaml (market.swaptions[0].vol_typ): Unknown field"),
        ("book.yaml", "curve.csv", "curve.csv, units: pips", "book.yaml, market.curve.units: "),
        ("book.yaml", "curve.csv", "curve.csv, type: flat", "The sheet gives 'quotes'"),
        ("book.yaml", "curve.csv", "gone.csv", "gone.csv: This cannot be read"),
    ],
)
def test_an_error_points_at_the_cell_or_field_that_caused_it(lmm, tmp_path, name, old, new, said):
    shutil.copytree(SHEETS, tmp_path, dirs_exist_ok=True)
    (tmp_path / name).write_bytes((SHEETS / name).read_bytes().replace(old.encode(), new.encode()))
    result = lmm("price", "book.yaml", "--json")
    assert (result.exit_code, result.stdout) == (3, "")
    assert said in result.stderr


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(40))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('{"deals": [\n  1,,]}', "line 2, column 5: This is not valid JSON"),
        ('{"deals": [], "deals": []}', "'deals' is given twice"),
        ("deals: []\ndeals: []", "line 2, column 1: This is not valid YAML: the key 'deals' is given twice"),
        ("deals: !!python/name:os.getcwd", "not valid YAML"),
        ("deals: !!binary aGk=", "holds no bytes"),
        ("deals: &a [*a]", "nested too deeply"),
        (BOMB, "aliases expand"),
        ("Tenor,Rate\n1Y,3%", "This is not a request"),
        ("", "This is not a request"),
        (b"# one\nid: Z\xfcrich", "line 2: This is not Unicode"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_file_that_is_no_request_is_explained(lmm, monkeypatch, text, said):
    monkeypatch.setattr("lmm.inputs.documents._MAX_VALUES", 10_000)
    result = lmm("price", "-", send=text)
    assert (result.exit_code, said in result.stderr) == (3, True), result.stderr


@pytest.mark.parametrize(
    "words",
    ["price", "price - --json --csv", "price - --url file:///x", "read fpml - --units bp", "read deals - --party a"],
)
def test_wrong_usage_exits_with_2(lmm, words):
    assert lmm(*words.split()).exit_code == 2


def test_a_fit_that_does_not_converge_is_shown_and_exits_with_5(lmm):
    caps = [{"maturities": ["2Y", "3Y"], "vols": [[0.03], [0.002]], "vol_type": "normal"}]
    market = {key: MATRIX["market"][key] for key in ("index", "curve")} | {"caps": caps}
    result = lmm("calibrate", "-", "--json", send={"market": market})
    assert (result.exit_code, json.loads(result.stdout)["fit"]["converged"]) == (5, False)
    assert "warning: standard input, market.caps" in result.stderr


def test_a_bug_or_a_bad_setting_gets_a_line_and_no_traceback(lmm, monkeypatch):
    request = {"model": document(), "deals": [CAP]}
    unset = lmm("price", "-", send=request, LMM_THREADS="many")
    assert (unset.exit_code, unset.stderr.startswith("error: LMM_THREADS")) == (3, True)
    monkeypatch.setattr(engine, "price", lambda *_, **__: 1 / 0)
    broken = lmm("price", "-", send=request)
    assert (broken.exit_code, broken.stderr.count("\n"), "ZeroDivisionError" in broken.stderr) == (1, 1, True)


def test_serve_says_when_its_port_is_taken(lmm):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = lmm("serve", "--port", taken.getsockname()[1])
    assert (result.exit_code, "Choose another --host or --port" in result.stderr) == (4, True)


def test_read_asks_for_a_flag_and_uses_it(lmm):
    assert "The flag is --strike-units" in lmm("read", "caps", "-", send=",3\n5Y,20%").stderr
    assert answer_of(lmm("read", "caps", "-", "--strike-units", "percent", send=",3\n5Y,20%"))[0]["strikes"] == [0.03]


def test_read_takes_a_flag_for_every_option_of_a_sheet():
    flags = get_type_hints(main.read)
    for name, option in sheets.Options.model_fields.items():
        if name not in ("columns", "where", "ignore", "default_units"):
            assert flags[name] == option.annotation, name
    assert set(get_args(sheets.Kind)) <= set(get_args(main.Kind))


def test_read_picks_columns_and_rows_and_says_what_it_passed_over(lmm):
    text = "Date,Desk,Px,Volume\n2025-02-06,a,4.2%,7\n2025-02-06,b,4.3%,8\n"
    result = lmm("read", "fixings", "-", "--column", "rate=Px", "--where", "Desk=b", send=text)
    assert answer_of(result) == {"2025-02-06": 0.043}
    assert result.stderr.startswith("note: standard input: ")
    assert "Volume" in result.stderr
    assert lmm("read", "fixings", "-", "--column", "Px", send=text).exit_code == 2


def test_fpml_is_shown_and_goes_into_a_request_as_its_party_holds_it(lmm, tmp_path):
    trade = EXAMPLES / "fpml/callable-swap.xml"
    shown = answer_of(lmm("read", "fpml", trade, "--party", "bank"))
    assert list(shown) == ["indices", "deals"]
    assert "The flag is --party." in lmm("read", "fpml", trade).stderr
    shutil.copy(trade, tmp_path / "trade.txt")  # its content tells what it is
    (tmp_path / "book.yaml").write_text("deals: [{type: cap}, {file: trade.txt, party: bank}]")
    request = load_request(tmp_path / "book.yaml", "price")
    assert request.body["deals"][1:] == shown["deals"]
    assert "trade.txt" in request.place(("deals", 1, "legs"))
    assert "party goes beside file" in lmm("price", "-", send="deals: {file: trade.txt}").stderr
    assert "is FpML" in lmm("price", "-", send="deals: {file: trade.txt, party: bank, units: bp}").stderr


def test_read_gives_each_fault_a_line(lmm):
    result = lmm("read", "curve", "-", send="Tenor,Swap rate\n1Y,high\n2Y,4%\n3Y,low\n")
    assert [line.split(": ")[1] for line in result.stderr.splitlines()] == [
        "standard input, row 2, column B",
        "standard input, row 4, column B",
    ]


def test_bench_prices_rightly_on_each_back_end_that_works(lmm, real_runtime):
    rows = answer_of(lmm("bench", "--paths", 512, "--json"))
    assert {row["backend"] for row in rows if "unavailable" in row} == set(real_runtime.backends().unavailable)
    assert rows[-1]["paths"] == 512
    assert abs(rows[-1]["price"] - rows[-1]["exact_price"]) < 5 * rows[-1]["std_error"]
    assert all(row["agrees"] for row in rows if "paths" in row)
    assert "paths/s" in lmm("bench", "--paths", 64).stdout


def test_bench_gives_a_fast_card_more_paths_and_fails_a_wrong_one(lmm, monkeypatch):
    def ask(self, route, body):
        simulation = body.get("simulation", {"backend": "numpy", "paths": 0})
        is_card = simulation["backend"] == "cuda"
        seconds = 0.01 + simulation["paths"] / (5e7 if is_card else 1e5)
        total = {"price": 0.07 * (1 + 1e-6 * is_card), "std_error": 1e-5}
        return {"total": total, "run": {"paths": simulation["paths"], "seconds": seconds}}

    monkeypatch.setattr("lmm.pricers.local.LocalPricer.ask", ask)
    result = lmm("bench", "--json")
    rows = json.loads(result.stdout)
    assert [row["paths"] for row in rows] == [2**25] * 2 + [2**16] * 4
    assert [row["agrees"] for row in rows] == [False] + [True] * 5  # a millionth is rounding in float32 alone
    assert (result.exit_code, "the price of cuda in float64 differs" in result.stderr) == (1, True)


def test_greeks_and_scenarios_are_ladders_in_a_table_and_columns_in_a_sheet(lmm, monkeypatch):
    request = json.loads((EXAMPLES / "price-sofr-swaption.json").read_text()) | {
        "deals": [CAP | {"notional": 1e7}, CAP | {"notional": -4e6}],
        "greeks": ["delta", "vega"],
        "scenarios": [{"id": "up", "rate_shift": 0.001}],
    }
    answer = answer_of(lmm("price", "-", "--json", send=request))
    monkeypatch.setattr("lmm.pricers.local.LocalPricer.ask", lambda *_: answer)  # once is enough
    lines = [" ".join(line.split()) for line in lmm("price", "-", send=request).stdout.splitlines()]
    rows = rows_in(lmm("price", "-", "--csv", send=request))
    for name, part in (("delta", "quotes"), ("vega", "hedges")):
        k, rung = max(enumerate(answer["total"]["greeks"][name][part]), key=lambda pair: pair[1]["value"])
        assert any(line.startswith(f"{rung['label']} {rung['value']:,.2f}") for line in lines)
        expected = [each["greeks"][name][part][k]["value"] for each in (*answer["results"], answer["total"])]
        assert [float(row[f"{name}.{part}[{k}] {rung['label']}"]) for row in rows] == expected
    assert float(rows[0]["vega.parallel"]) == answer["results"][0]["greeks"]["vega"]["parallel"]["value"]
    assert any(line.startswith("The quoted options cannot hedge") for line in lines)
    (scenario,) = answer["scenarios"]
    assert any(line.startswith(f"up {scenario['total']['value']:,.2f}") for line in lines)
    assert float(rows[1]["scenarios[0] up"]) == scenario["results"][1]["value"]


def test_a_terminal_sees_the_running_total(lmm):
    request = {"model": document(), "deals": [CAP], "method": "monte_carlo", "simulation": {"paths": 65536}}
    result = lmm("price", "-", "--json", send=request, TTY_COMPATIBLE="1", TERM="xterm", COLUMNS="120")
    assert " paths  " in result.stderr
    assert answer_of(result)["run"]["paths"] == 65536
