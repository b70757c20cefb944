# Every target does its own set-up. CONFIG=FILE gives `make run` a configuration.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready
JS_READY := clients/js/node_modules/.package-lock.json
WARNINGS := -O2 -Wall -Wextra -Wpedantic -Wconversion -Wsign-conversion -Wshadow -Wcast-qual -Wundef -Werror

# Without cached bytecode, every process that a test or a benchmark starts would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo run docs test client-package lint bench faults fuzz fuzz-scanner lock clean

demo: $(READY)
	$(BIN)/halt-gateway demo

run: $(READY)
	$(BIN)/halt-gateway run $(if $(CONFIG),--config $(CONFIG))

test: $(READY) $(JS_READY)
	$(BIN)/pytest -q -n auto --dist worksteal

# Rewrites the manual's generated tables. `make test` fails if they are out of date.
docs: $(READY)
	$(BIN)/python -m tests.docs.tables

# Installs clients/python in fresh environments, with its oldest and its newest dependencies.
# It also builds the gateway's wheel, with a compiler and without.
client-package: $(READY)
	CLIENT_PACKAGE=1 $(BIN)/pytest -q tests/clients/test_python_package.py tests/feeds/native/test_build.py

# The long forms of what `make test` samples. ONLY= names some of the benchmarks or fuzz targets.
bench: $(READY)
	$(BIN)/pip install --quiet itchcpp==1.6.4
	$(BIN)/python -m benchmarks $(ONLY)

faults: $(READY)
	FAULTS=full $(BIN)/pytest -s tests/faults

fuzz-scanner: $(READY)
	$(BIN)/python -m tests.fuzz.scanner

fuzz: $(READY) $(if $(ONLY),,fuzz-scanner)
	$(BIN)/pip install --quiet atheris==3.0.0
	$(BIN)/python -m tests.fuzz $(ONLY)

lint: $(READY) $(JS_READY)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	npm --prefix clients/js run --silent lint
	$(CC) -std=c11 $(WARNINGS) -Wmissing-prototypes -DHALTS_API= -c -o /dev/null -x c clients/c/haltstate.h
	$(CXX) -std=c++11 $(WARNINGS) -Wold-style-cast -DHALTS_API= -c -o /dev/null -x c++ clients/c/haltstate.h
	$(CC) $(WARNINGS) -Iclients/c -fsyntax-only tests/clients/shm/*.c benchmarks/*.c
	javac -Xlint:all -Werror -d $(VENV)/java clients/java/haltstate/*.java tests/clients/shm/*.java benchmarks/*.java
	rustc --edition 2021 -D warnings --emit=metadata --out-dir $(VENV)/rust clients/c/example.rs
	$(CC) -std=c11 $(WARNINGS) -DSOURCE_CRC='""' -c feeds/native/scanner.c -o /dev/null \
		-isystem "$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("include"))')"

$(READY): feeds/native/scanner.c hatch_build.py pyproject.toml requirements.lock requirements-dev.lock
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: set PYTHON=")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -c requirements.lock -c requirements-dev.lock -e '.[dev]'
	touch $@

$(JS_READY): clients/js/package-lock.json
	cd clients/js && npm ci --silent --no-audit --no-fund --ignore-scripts

# Pin the newest versions that pyproject.toml allows.
lock:
	set -e; scratch=$$(mktemp -d); trap 'rm -rf $$scratch' EXIT; $(PYTHON) -m venv $$scratch; \
	$$scratch/bin/pip install --quiet '.[dbn,kafka,redis]'; \
	$$scratch/bin/pip freeze --exclude halt-gateway > requirements.lock; \
	$$scratch/bin/pip install --quiet '.[dev]'; \
	$$scratch/bin/pip freeze --exclude halt-gateway | grep -vxFf requirements.lock > requirements-dev.lock

clean:
	rm -rf $(VENV) feeds/native/*.so clients/js/node_modules dist .pytest_cache .mypy_cache .ruff_cache .hypothesis
