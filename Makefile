PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
# pip compiles nothing for an editable install.
COMPILE := $(BIN)/python -m compileall -q marketmodel formulations instances

.PHONY: demo test test-all test-lowest lint

demo: $(VENV)/.product
	$(BIN)/marketmodel compare germany-2019 --set hours.sample=72

test: $(VENV)/.development
	$(BIN)/python -m pytest -q -n auto --dist worksteal -m "not slow"

test-all: $(VENV)/.development
	$(BIN)/python -m pytest -q -n auto --dist worksteal

# The tests that lean most on other libraries, on the lowest versions of those that pyproject.toml allows.
test-lowest: $(VENV)/lowest/.installed
	$(VENV)/lowest/bin/python -m pytest -q -n auto -m "not slow" -o filterwarnings= --disable-warnings \
		tests/cli tests/files tests/market tests/report tests/solvers tests/studies/test_export.py

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Some systems ship Python without ensurepip; there, the system's pip fills the new environment.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV) || { $(PYTHON) -m venv --without-pip $(VENV) && $(PYTHON) -m pip --python $(BIN)/python install pip; }

$(VENV)/.product: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e .
	@$(COMPILE)
	@touch $@

$(VENV)/.development: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e '.[dev]'
	@$(COMPILE)
	@touch $@ $(VENV)/.product

$(VENV)/lowest/.installed: pyproject.toml | $(BIN)/pip
	$(PYTHON) -m venv --without-pip $(@D)
	$(BIN)/python -m pip --python $(@D)/bin/python install --quiet --disable-pip-version-check --no-compile \
		$$($(BIN)/python scripts/lowest_versions.py) hypothesis pytest pytest-xdist -e .
	@touch $@
