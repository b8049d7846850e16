PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --dist worksteal

.PHONY: demo test test-slow lint docs compiled

demo: $(VENV)/.installed
	$(BIN)/duio demo

test: compiled $(VENV)/node_modules/avr8js
	$(PYTEST) -m "not slow"

# With SAMPLE=K, every slow test runs, but only some of its cases.
test-slow: compiled $(VENV)/node_modules/avr8js
	$(PYTEST) -m slow $(if $(SAMPLE),--sample=$(SAMPLE))

# The tests start hundreds of Python processes, which PYTHONDONTWRITEBYTECODE would make slow.
compiled: $(VENV)/.developing
	$(BIN)/python -m compileall -q host/duio codegen/duio_codegen

# The site, in build/site. A dead link or anchor fails it.
docs: $(VENV)/.developing
	$(BIN)/zensical build --clean --strict

lint: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	rm -rf build/lint
	$(BIN)/duio generate examples/platoon/spec.toml -o build/lint/float
	$(BIN)/duio generate examples/microgrid/spec.toml --numbers fixed32 -o build/lint/fixed
	cppcheck --quiet --error-exitcode=1 --inline-suppr --std=c99 \
		--enable=warning,style,performance,portability \
		-I firmware/duio_firmware/server firmware build/lint/float/car2 build/lint/fixed/bus2

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -e .
	touch $@

# The MicroPython stubs shadow the standard library, so they get a folder of their own.
# So does Debian 12's pytest, which our plugin must not break.
$(VENV)/.developing: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -e '.[dev]'
	$(BIN)/pip install --upgrade --target $(VENV)/micropython-stubs micropython-rp2-stubs
	$(BIN)/pip install --upgrade --target $(VENV)/old-pytest pytest==7.2.1 pluggy==1.0.0
	touch $@ $(VENV)/.installed

# It runs the Mega's boot loader. Without npm, those tests skip.
$(VENV)/node_modules/avr8js: | $(BIN)/python
	-npm install --prefix $(VENV) --no-save --no-audit --no-fund avr8js@0.21
