PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: install demo test lint bench validate

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

demo: install
	$(BIN)/yplus data=demo experiment=five_way

# The first line compiles the kernels once, so that the test workers need not each do it.
test: install
	$(BIN)/python -c "import yplus_study as y; y.measure(y.synthetic_field(shape=(8, 8)).spectra)"
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: install
	$(BIN)/python -m benchmarks.speed --write docs/performance.md

validate: install
	$(BIN)/python -m benchmarks.validation --write docs/validation.md
	$(BIN)/python -m benchmarks.map_validation --write docs/maps.md
