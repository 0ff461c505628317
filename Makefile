# Every target sets up what it needs in .venv. docs/development.md has the details.

PYTHON ?= python3
WORKERS ?= $(shell $(PYTHON) -c 'import os; print(os.cpu_count() + 1)')

RUN_EXTRAS := openai,anthropic,embeddings
EXTRAS := $(RUN_EXTRAS),mcp,graph,graphiti,traces,langgraph,pydantic-ai

BIN := .venv/bin
PINNED := --quiet --constraint constraints.txt
BUILD_PINNED := $(PINNED) --build-constraint constraints.txt
PYTEST = $(BIN)/pytest --numprocesses $(WORKERS) --maxprocesses 4 --dist worksteal
# Where PYTHONDONTWRITEBYTECODE is set, every process that a test starts would compile these again.
COMPILE := $(BIN)/python -m compileall -q branchline tests/support
NPM := PATH="$(CURDIR)/$(BIN):$$PATH" npm
PAGE_SOURCES := schema.graphql $(wildcard debugger/*.*) \
	$(shell find debugger/src -type f -not -path '*/generated/*')
NODE_MODULES := debugger/node_modules/.package-lock.json
NODE_SDKS := tests/integrations/recording/node_modules/.package-lock.json

.PHONY: run test quick lint format schema bench chaos constraints postgres

run: .venv/.package
	$(BIN)/branchline demo $(ARGS)

test: .venv/.tools .venv/.package $(NODE_MODULES) $(NODE_SDKS) postgres
	$(COMPILE)
	$(PYTEST) $(ARGS)

quick: .venv/.tools .venv/.package
	$(COMPILE)
	$(PYTEST) -m 'not slow' tests/domain tests/files tests/application $(ARGS)

lint: .venv/.tools .venv/.package $(NODE_MODULES)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	$(NPM) --prefix debugger run check

format: .venv/.tools
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

# Printed aside first, so that a failure leaves the committed file whole.
schema: | .venv/.package
	$(BIN)/branchline schema > .venv/schema.graphql
	mv .venv/schema.graphql schema.graphql

bench: .venv/.tools .venv/.package .venv/peers/.installed postgres
	BENCH_PEERS_PYTHON="$(CURDIR)/.venv/peers/bin/python" $(BIN)/python -m benchmarks $(ARGS)

chaos: .venv/.tools .venv/.package postgres
	$(BIN)/python -m tests.chaos $(ARGS)

# Resolves in an empty environment, so that nothing installed by hand gets pinned.
constraints:
	$(PYTHON) -m venv --clear .venv/resolver
	touch constraints.txt
	.venv/resolver/bin/python -m pip install $(PINNED) --upgrade pip
	.venv/resolver/bin/python -m pip install $(BUILD_PINNED) --no-compile --editable '.[$(EXTRAS)]' \
		--group dev --group postgres --group build
	echo '# Written by `make constraints`. To upgrade a package, delete its line first.' \
		> .venv/resolver/pins
	.venv/resolver/bin/python -m pip freeze --all --exclude-editable --exclude setuptools \
		>> .venv/resolver/pins
	mv .venv/resolver/pins constraints.txt
	rm -r .venv/resolver

postgres: .venv/.package
	@$(BIN)/python -m tests.support.postgres > /dev/null \
		|| $(BIN)/python -m pip install $(PINNED) --group postgres

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' \
		|| { echo 'Branchline needs Python 3.11 or later: make PYTHON=python3.11' >&2; exit 1; }
	$(PYTHON) -m venv .venv || { rm -f $@; exit 1; }

# The pip that comes with Python may know neither dependency groups nor build constraints.
.venv/.pip: constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install $(PINNED) --upgrade pip
	@touch $@

# Installing also bundles the browser pages (hatch_build.py).
.venv/.package: .venv/.pip pyproject.toml hatch_build.py $(PAGE_SOURCES)
	@echo 'Installing Branchline and bundling its pages. The first time takes a minute or two.'
	$(BIN)/python -m pip install $(BUILD_PINNED) --editable '.[$(RUN_EXTRAS)]'
	@touch $@

# It includes the above. Pip would compile on one core; some packages ship files that do not compile.
.venv/.tools: .venv/.pip pyproject.toml
	$(BIN)/python -m pip install $(BUILD_PINNED) --no-compile --editable '.[$(EXTRAS)]' --group dev
	@$(BIN)/python -m compileall -qq -j 0 .venv/lib || true
	@touch .venv/.package $@

.venv/peers/.installed: .venv/.pip pyproject.toml
	$(PYTHON) -m venv --without-pip .venv/peers
	$(BIN)/python -m pip --python .venv/peers install --quiet --group peers
	@touch $@

$(NODE_MODULES) $(NODE_SDKS): %/node_modules/.package-lock.json: %/package-lock.json | .venv/.tools
	$(NPM) --prefix $* ci --include=dev
