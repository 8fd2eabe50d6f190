PYTHON ?= python3
VENV ?= .venv
DEMO_VENV ?= .venv-demo
# Further pip requirements, such as "scikit-learn==1.6.0".
PINS ?=
# Further arguments for pytest.
TESTS ?=

# Packages are installed without bytecode, so the first import has to write it.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint pytest

demo: $(DEMO_VENV)/installed
	@$(DEMO_VENV)/bin/python examples/diamonds.py

test: lint pytest

lint: $(VENV)/installed
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

pytest: $(VENV)/installed
	$(VENV)/bin/pytest --quiet --numprocesses auto --maxprocesses 4 --dist worksteal $(TESTS)

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet --no-compile --editable ".[dev]" $(PINS)
	@touch $@

# The demo needs only one of the extras, so it does not wait for the others.
$(DEMO_VENV)/installed: pyproject.toml
	@echo "Installing into $(DEMO_VENV) ..."
	@$(PYTHON) -m venv $(DEMO_VENV)
	@$(DEMO_VENV)/bin/python -m pip install --quiet --no-compile --editable ".[report]"
	@touch $@
