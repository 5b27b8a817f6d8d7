BIN := .venv/bin
READY := .venv/.installed
export PYTHON
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: demo test lint reproduce bench

demo: $(READY)
	$(BIN)/python demos/eit_tank.py --out out/eit_tank

test: $(READY)
	$(BIN)/python -m pytest

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

reproduce: $(READY)
	$(BIN)/python demos/eit_tank.py --paper --out out/eit_tank

bench: $(READY)
	$(BIN)/python benchmarks/eit_command.py

$(READY): pyproject.toml
	@test -x $(BIN)/pip || { python=$$(scripts/find-python) && "$$python" -m venv .venv; }
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@
