PYTHON ?= python3
VENV ?= .venv

BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt
MEMBERS := core $(patsubst %/pyproject.toml,%,$(wildcard plugins/*/*/pyproject.toml))

# Commands start several times as fast with their bytecode cached.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo docs test lint pytest installs lowest

demo: $(VENV)/.installed
	$(BIN)/erpkit demo choices --out demo

docs: $(VENV)/.installed
	$(BIN)/python scripts/update_docs.py

test: lint pytest installs lowest

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy $(addsuffix /src,$(MEMBERS)) scripts
	$(BIN)/lint-imports
	$(BIN)/python scripts/check_imports.py
	$(BIN)/python scripts/update_docs.py --check
	$(BIN)/mkdocs build --strict

pytest: $(VENV)/.dev
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

installs: $(VENV)/.dev
	$(BIN)/python scripts/check_installs.py

lowest: $(VENV)/.dev
	OMP_NUM_THREADS=1 $(BIN)/python scripts/check_lowest.py

$(VENV)/.installed: constraints.txt $(addsuffix /pyproject.toml,$(MEMBERS))
	$(PYTHON) -m venv $(VENV)
	$(PIP) "pip>=25.1" hatchling editables
	$(PIP) --no-build-isolation $(addprefix --editable ./,$(MEMBERS))
	touch $@

$(VENV)/.dev: $(VENV)/.installed pyproject.toml
	$(PIP) --group dev
	touch $@
