PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint bench bench-peers conformance random-models clean

demo: $(VENV)/installed
	$(BIN)/compartc build models/staged_hiv.compart
	$(BIN)/compartc run models/staged_hiv.compart --scheme milstein --paths 1000 --seed 1 \
		--plot build/staged_hiv.png
	@echo "The figure is in build/staged_hiv.png"

test: lint
	$(BIN)/pytest -q -n auto

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

bench: $(VENV)/installed
	$(BIN)/python -m benchmarks

bench-peers: $(VENV)/installed-peers
	$(BIN)/python -m benchmarks.peers

conformance: $(VENV)/installed-dev
	$(BIN)/python -m conformance

# The first model's number, the count, and `exact` or `all` for the thresholds to compare.
MODELS ?= 1000 500 exact
random-models: $(VENV)/installed-dev
	$(BIN)/python -m tests.analysis.random.compare $(MODELS)

clean:
	rm -rf $(VENV) build

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
