"""The requests in `examples/`, which the property tests take up as soon as they are added."""

import json

from tests.support.server import ROOT

EXAMPLES = {path.stem: json.loads(path.read_text()) for path in sorted((ROOT / "examples").glob("*.json"))}
WITH_DEALS = {name: request for name, request in EXAMPLES.items() if "deals" in request}


def route_of(name):
    return "/" + name.partition("-")[0]
