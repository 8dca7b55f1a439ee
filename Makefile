PYTHON ?= python3
PORT ?= 8000
BIN := .venv/bin
BIOME := npx --yes @biomejs/biome@2.6.11
PYTEST := $(BIN)/pytest -q -rfEs -n auto --dist worksteal

.PHONY: run test test-all lint bench validate docs pictures requirements

run: .venv/.package
	@echo "Try: curl -s http://127.0.0.1:$(PORT)/price -H 'Content-Type: application/json' -d @'$(CURDIR)/examples/price-sofr-swaption.json'"
	$(BIN)/uvicorn service.app:app --host 127.0.0.1 --port $(PORT)

test: .venv/.package .venv/.test
	$(PYTEST) -m 'not slow'

test-all: .venv/.package .venv/.test
	$(PYTEST)

lint: .venv/.package .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/clang-format --dry-run -Werror engine/simulation/kernel/* benchmarks/*.cpp
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIOME) lint --error-on-warnings
	$(BIN)/hadolint Dockerfile
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec docker-compose*.yml

bench: .venv/.package .venv/.test
	$(BIN)/python -m benchmarks

validate: .venv/.package .venv/.validation
	$(BIN)/python -m validation

docs: .venv/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/python -m mkdocs build

pictures: .venv/.package .venv/.test
	$(BIN)/python -m manual.pictures

requirements: .venv/.lint
	requirements/regenerate

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: set PYTHON")'
	$(PYTHON) -m venv .venv

.venv/.run .venv/.test .venv/.lint .venv/.validation .venv/.docs: .venv/.%: $(wildcard requirements/*.txt) | $(BIN)/pip
	@echo "Installing the packages in requirements/$*.txt"
	$(BIN)/pip install -r requirements/$*.txt
	touch $@

# Old builds go first: the kernel is optional, so a failed build would leave them in use.
.venv/.package: .venv/.run pyproject.toml setup.py $(wildcard engine/simulation/kernel/*)
	rm -f engine/simulation/_native_*.so
	@echo "Compiling the simulation kernel, which can take a few minutes"
	$(BIN)/pip install --no-deps -e .
	touch $@
