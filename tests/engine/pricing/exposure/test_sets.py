"""Several netting sets on shared paths, and agreements that treat the two sides differently."""

import numpy as np
import pytest
from pydantic import ValidationError

from tests.support.exposures import BERMUDAN, CREDIT, MARGIN, SWAP, agree, column, exposure, warning_types
from tests.support.portfolios import CAP

RECEIVER = SWAP | {"side": "receiver", "end": 3}
BOOKS = {
    "bank": ([SWAP | {"notional": 1e6}, RECEIVER | {"notional": 4e5}], {"collateral": MARGIN | {"threshold": 1e4}}),
    "fund": ([RECEIVER, CAP | {"end": 2}], {"counterparty": CREDIT | {"hazard_rate": 0.08}}),
    "pension": ([BERMUDAN | {"notional": 30}], {"collateral": {"posted_by": "us"}}),
}
DEALS = [deal | {"netting_set": name} for name, (deals, _) in BOOKS.items() for deal in deals]
SETS = [{"id": name} | terms for name, (_, terms) in BOOKS.items()]
FIELDS = {"counterparty": CREDIT, "own": CREDIT, "funding": {"borrowing_spread": 0.01, "lending_spread": 0.002}}


@pytest.mark.parametrize("rows", [{"dates": [0.7, 1.6, 4]}, {"every": "14M"}])
def test_each_set_has_the_figures_of_a_request_of_its_own(rows):
    together = exposure(DEALS[::-1], netting_sets=SETS, **FIELDS, **rows)
    assert [found.id for found in together.netting_sets] == list(BOOKS)
    for found, (deals, terms) in zip(together.netting_sets, BOOKS.values(), strict=True):
        alone = exposure(deals, **FIELDS | terms, **rows)
        for name in ("cva", "dva", "fva", "effective_epe"):
            assert agree(getattr(found, name), getattr(alone, name), 0.02 * (found.id == "pension")), (found.id, name)
        for row, expected in zip(found.profile, alone.profile, strict=False):
            assert agree(row.discounted_epe, expected.discounted_epe, 0.02 * (found.id == "pension"))
            assert agree(row.pfe[0], expected.pfe[0], 0.01)
        shares = [deal.cva_share for deal in together.deals[::-1] if deal.netting_set == found.id]
        assert sum(share.value for share in shares) == pytest.approx(found.cva.value)
        assert all(agree(share, deal.cva_share, 0.02) for share, deal in zip(shares, alone.deals, strict=True))
    for name in ("cva", "dva", "fva", "effective_epe"):
        assert getattr(together, name).value == pytest.approx(
            sum(getattr(s, name).value for s in together.netting_sets)
        )


def test_the_shares_are_the_same_whether_or_not_the_bonds_are_summed_early(monkeypatch):
    fields = {"netting_sets": SETS, "dates": [0.7, 1.6, 2.2], "counterparty": CREDIT, "simulation": {"paths": 256}}
    expected = [deal.cva_share.value for deal in exposure(DEALS, **fields).deals]
    monkeypatch.setattr("engine.pricing.exposure.shares._MOST_SETS_SUMMED_EARLY", 0)
    assert [deal.cva_share.value for deal in exposure(DEALS, **fields).deals] == pytest.approx(expected, rel=1e-9)


def test_opposite_deals_in_two_sets_do_not_net():
    """Their exposures add up to the size of the swap's value, so its 90% quantile is nearly each one's 95%."""
    deals = [SWAP | {"netting_set": "a"}, SWAP | {"netting_set": "b", "notional": -1}]
    answer = exposure(deals, dates=[1, 2], quantiles=[0.9, 0.95])
    alone = exposure([SWAP], dates=[1, 2])
    assert column(answer, "epe") == pytest.approx(column(alone, "epe") + column(alone, "ene"))
    tails = np.array([[row.pfe[1].value for row in each.profile] for each in answer.netting_sets])
    assert (tails.min(axis=0) < column(answer, "pfe")).all()
    assert (column(answer, "pfe") < tails.max(axis=0)).all()


def test_each_sides_threshold_caps_only_its_own_debt():
    def sides(**collateral):
        answer = exposure([SWAP | {"notional": 100}], dates=[1, 2.2], collateral=collateral or None)
        return column(answer, "epe").tolist(), column(answer, "ene").tolist()

    def near(values):
        return pytest.approx(values, abs=1e-12)

    epe, ene = sides()
    low_epe, low_ene = sides(threshold=0.5)
    high_epe, high_ene = sides(threshold=2)
    assert low_epe < high_epe < epe
    assert sides(posted_by="counterparty") == (near([0, 0]), near(ene))
    assert sides(posted_by="us", threshold=0.5) == (near(epe), near(low_ene))
    assert sides(threshold=2, own_threshold=0.5) == (near(high_epe), near(low_ene))
    assert sides(counterparty_threshold=0.5, own_threshold=2) == (near(low_epe), near(high_ene))


def test_the_greeks_are_the_sums_of_the_sets_own():
    books = {"a": [SWAP | {"notional": 3}], "b": [RECEIVER | {"notional": 20}], "c": [SWAP | {"notional": 1e3}]}
    terms = {"a": {"counterparty": CREDIT}, "b": {"counterparty": CREDIT, "collateral": {"threshold": 0.2}}, "c": {}}
    fields = {"dates": [1, 2, 2.5, 4], "greeks": ["delta", "vega"]}
    deals = [deal | {"netting_set": name} for name in books for deal in books[name]]
    together = exposure(deals, netting_sets=[{"id": name} | terms[name] for name in books], **fields)
    apart = [exposure(books[name], **terms[name], **fields).greeks for name in "ab"]
    assert together.greeks.delta.parallel.value == pytest.approx(sum(g.delta.parallel.value for g in apart), rel=0.01)
    assert together.greeks.vega.proportional.value == pytest.approx(
        sum(g.vega.proportional.value for g in apart), rel=0.01
    )
    assert "counterparty_missing" in warning_types(together)
    assert (together.netting_sets[2].cva, together.deals[2].cva_share) == (None, None)


def test_every_back_end_gives_the_same_sets(runtime, backend_name, real_runtime):
    fields = {"netting_sets": SETS, "dates": [0.7, 1.6]} | FIELDS
    small = {"paths": 512, "training_paths": 512}
    answer = exposure(DEALS, runtime, simulation=small | {"backend": backend_name}, **fields)
    expected = exposure(DEALS, real_runtime, simulation=small | {"backend": "numpy"}, **fields)
    shares = [deal.cva_share.value for deal in expected.deals]
    assert [deal.cva_share.value for deal in answer.deals] == pytest.approx(shares, rel=1e-5)
    for found, own in zip(answer.netting_sets, expected.netting_sets, strict=True):
        assert column(found, "pfe") == pytest.approx(column(own, "pfe"), rel=1e-3)


def test_a_set_with_no_deals_has_no_exposure():
    sets = [{"id": "empty", "collateral": {"independent_amount": -1}}, {"id": "a"}]
    answer = exposure([SWAP | {"netting_set": "a"}], netting_sets=sets, counterparty=CREDIT)
    assert (answer.netting_sets[0].cva.value, column(answer.netting_sets[0], "pfe").any()) == (0, False)
    assert answer.cva == answer.netting_sets[1].cva
    assert warning_types(answer) == ["netting_set_empty"]


@pytest.mark.parametrize(
    ("names", "fields", "words"),
    [
        (["a", None], {}, "every deal must name"),
        ([None], {"netting_sets": [{"id": "a"}]}, "every deal must name"),
        (["fnud"], {"netting_sets": [{"id": "fund"}]}, "Did you mean 'fund'"),
        (["a"], {"netting_sets": [{"id": "a"}, {"id": "a"}]}, "earlier set has this id"),
        ([None], {"collateral": {"posted_by": "us", "counterparty_threshold": 1}}, "never posts"),
        ([None], {"collateral": {"posted_by": "us", "own_threshold": 1, "threshold": 2}}, "would not be used"),
        ([None], {"funding": {"borrowing_spread": 50, "lending_spread": 0}}, "decimals"),
    ],
)
def test_a_likely_slip_is_refused(names, fields, words):
    with pytest.raises(ValidationError, match=words):
        exposure([SWAP | {"netting_set": name} for name in names], **fields)
