"""Uses an installed `lmm` as a newcomer would. Run it outside the checkout: check-command.py PATH_TO_LMM"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import urllib.request
from pathlib import Path
from urllib.parse import urljoin

CHECKOUT = Path(__file__).resolve().parents[1]
LMM = Path(sys.argv[1]).resolve()


def get(url: str) -> bytes:
    """Fetches a URL of the local server, past any proxy."""
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=120) as reply:
        return reply.read()


def total(file: str | Path, *flags: str, request: bytes = b"") -> float:
    """The total price that `lmm price` gives for a file, or for `request` on its standard input."""
    return json.loads(subprocess.check_output([LMM, "price", file, "--json", *flags], input=request))["total"]["price"]


def run_readme(folder: str) -> None:
    """Runs the README's first Python block with the installed package, in a folder that holds only the examples."""
    block = re.search(r"^```python\n(.*?)^```", (CHECKOUT / "README.md").read_text(), re.S | re.M)[1]
    assert "import lmm" in block and len(block.splitlines()) <= 10, block
    shutil.copytree(CHECKOUT / "examples", Path(folder, "examples"))
    checks = f"""
import pandas
assert {str(LMM.parents[1])!r} in lmm.__file__, lmm.__file__
trades = prices.hedge_trades()
assert isinstance(trades, pandas.DataFrame) and set(trades["type"]) == {{"swap", "swaption"}}, trades
"""
    subprocess.run([LMM.parent / "python", "-I", "-c", block + checks], cwd=folder, check=True, stdout=subprocess.PIPE)


with tempfile.TemporaryDirectory() as models:
    os.environ["LMM_MODEL_DIR"] = models
    run_readme(models)
    assert total(CHECKOUT / "examples/sheets/book.yaml") != 0
    with subprocess.Popen([LMM, "serve", "--port", "0"], stderr=subprocess.PIPE, text=True) as server:
        try:
            url = re.search(r"http://[\d.:]+", server.stderr.readline())[0]
            threading.Thread(target=server.stderr.read, daemon=True).start()  # a full pipe would stall the server
            for page in (f"{url}/", f"{url}/docs"):
                scripts = re.findall(r'<script[^>]* src="([^":]+)"', get(page).decode())
                assert scripts and all(get(urljoin(page, script)) for script in scripts), page
            for route, pattern in (("static", "service/api/page/static/*.*"), ("examples", "examples/*.json")):
                files = list(CHECKOUT.glob(pattern))
                assert files, pattern
                for file in files:
                    assert get(f"{url}/{route}/{file.name}"), file.name
            example = get(f"{url}/examples/price-swaption.json")
            assert total("-", request=example) == total("-", "--url", url, request=example) > 0
        finally:
            server.kill()
print("installed: the README's Python, lmm price, lmm serve, and the page with its examples")
