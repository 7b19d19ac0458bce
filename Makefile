PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
SITE := import sysconfig; print(sysconfig.get_path('purelib'))

# pip is spared compiling every module, so Python must keep the bytecode of those that it uses.
unexport PYTHONDONTWRITEBYTECODE
export MLFLOW_DISABLE_TELEMETRY := true

.PHONY: install compile demo test test-oldest lint docs wheel bench validate reference

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable ".[dev]"
	touch $@

demo: install
	$(BIN)/yplus data=demo experiment=five_way

# The kernels, once, so that the workers of the tests need not each compile them.
compile: install
	$(BIN)/python -c "import yplus_study as yp; yp.measure(yp.synthetic_field(shape=(8, 8)).spectra)"

test: compile
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

# The lowest version of each library that pyproject.toml admits, with the newest of what they need.
test-oldest:
	$(PYTHON) -m venv --clear .venv-oldest
	sed -n '/^dependencies/,/^]/s/^ *"\([a-z0-9-]*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml >.venv-oldest/pins.txt
	.venv-oldest/bin/python -m pip install --quiet --no-compile --constraint .venv-oldest/pins.txt --editable ".[test]"
	.venv-oldest/bin/pytest -q -n auto --maxprocesses 4 --dist worksteal -W default

docs: install
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs docs/_build

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The wheel goes into an environment of its own, which borrows only the dependencies from .venv.
wheel: install
	rm -rf dist
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir dist .
	$(PYTHON) -m venv --without-pip dist/venv
	$(BIN)/python -m pip --python dist/venv/bin/python install --quiet --no-deps dist/*.whl
	$(BIN)/python -c "$(SITE)" > "$$(dist/venv/bin/python -c "$(SITE)")/borrowed.pth"
	.ci/try-installed dist/venv

bench: install
	$(BIN)/python -m benchmarks.speed --write docs/performance.md

# "make validate SECTION=maps" runs one section, and "SECTION=--help" lists them.
validate: compile
	$(BIN)/python -m benchmarks.validation --write $(SECTION)

reference: install
	$(BIN)/python -m benchmarks.pages
