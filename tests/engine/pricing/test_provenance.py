import engine
from schemas.calibration import CalibrateRequest
from schemas.explain import ExplainRequest
from schemas.exposure import ExposureRequest
from schemas.implied import ImpliedRequest
from schemas.paths import PathsRequest
from schemas.version import VERSION
from tests.support.desks import SMALL_MARKET, ask

DEALS = [{"type": "swap", "side": "payer", "tenor": "2Y", "fixed_rate": 0.03}]


def test_every_answer_names_its_release_and_its_model():
    fitted = engine.calibrate(CalibrateRequest.model_validate({"market": SMALL_MARKET}))
    given = {"model": fitted.model, "simulation": {"paths": 64}}
    named = [
        fitted,
        engine.implied(ImpliedRequest.model_validate({"correlations": {"at": "1Y"}}), fitted.model),
        ask(market=SMALL_MARKET, deals=DEALS).run,
        ask(**given, deals=DEALS).run,
        engine.paths(PathsRequest.model_validate(given)).run,
        engine.exposure(ExposureRequest.model_validate(given | {"deals": DEALS})).run,
        engine.explain(ExplainRequest.model_validate({"market": SMALL_MARKET, "horizon": "1M", "deals": DEALS})).run,
    ]
    assert {(each.version, each.model_id) for each in named} == {(VERSION, fitted.model.content_id())}
    assert ask(market=SMALL_MARKET, settings={"factors": 2}, deals=DEALS).run.model_id != fitted.model_id
