PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: run test lint install lock

run: $(INSTALLED)
	$(BIN)/fcuc run $(ARGS)

# The tests start many processes, so these may keep their bytecode. They also wait for those
# processes, so three test workers keep two cores busy.
test: $(INSTALLED)
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q -n 3 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(INSTALLED)

$(INSTALLED): requirements.lock pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --requirement requirements.lock
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q src
	touch $@

# Resolve pyproject.toml afresh. The torch build (CPU or CUDA) is left to the installing machine.
lock:
	$(PYTHON) -m venv --clear build/lock
	build/lock/bin/pip install --quiet ".[dev]"
	build/lock/bin/pip freeze | grep -viE '^(fcuc|nvidia|cuda|triton)' | sed 's/+cpu$$//' > requirements.lock
