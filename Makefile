PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -q -n 3
# Only for its copy of KSeF's schema, so without what it depends on.
SCHEMA := --no-deps mcp-ksef-pl

.PHONY: demo install test test-wide test-kafka test-pgbouncer test-browser test-api test-install lint mutate chaos bench schemas

demo: .venv/.demo
	$(BIN)/gasbill demo

install: .venv/.dev

test: .venv/.dev
	$(BIN)/python -m compileall -q events projections service
	$(PYTEST)

test-wide: .venv/.dev
	$(PYTEST) -m wide

# Needs Java 17 and Maven.
test-kafka: .venv/.dev tests/kafka/target/dependency
	$(PYTEST) --apache-kafka -m broker

# Needs PgBouncer.
test-pgbouncer: .venv/.dev
	$(BIN)/pytest -q -m pgbouncer

# Needs Chromium on PATH, or its path in CHROMIUM. Leaves screenshots/.
test-browser: .venv/.dev
	$(BIN)/pytest -q -n 2 -m browser

test-api: .venv/.dev
	$(PYTEST) -m contract

test-install: .venv/.dev
	$(PYTEST) -m install

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

mutate: .venv/.mutate
	$(BIN)/python -m tests.mutate $(ARGS)

chaos: .venv/.dev tests/kafka/target/dependency
	$(BIN)/python -m tests.chaos $(ARGS)

bench: .venv/.dev tests/kafka/target/dependency
	$(BIN)/python -m compileall -q events projections service
	$(BIN)/python -m benchmarks $(ARGS)

schemas: .venv/.dev
	$(BIN)/gasbill schemas docs/schemas

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -q --disable-pip-version-check -c constraints.txt -e '.[$*]'
	$(if $(filter-out demo,$*),$(BIN)/python -m pip install -q --disable-pip-version-check -c constraints.txt $(SCHEMA))
	$(BIN)/python -m compileall -q events projections service
	touch $@

tests/kafka/target/dependency: tests/kafka/pom.xml
	rm -rf $@
	mvn -q -B -f $< dependency:copy-dependencies
