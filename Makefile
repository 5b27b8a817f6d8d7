BIN := .venv/bin
export PYTHON
export PYTHONNOUSERSITE := 1
export PATH := $(CURDIR)/$(BIN):$(PATH)

NOTEBOOKS := $(patsubst course/%.py,notebooks/%.ipynb,$(wildcard course/*.py))

.PHONY: demo test lint docs course reproduce bench environment

demo: environment
	$(BIN)/python demos/eit_tank.py --out out/eit_tank

# Many tests start new processes. These keep their bytecode, and compile small forms unoptimised,
# as tests/conftest.py does.
test: export OMP_NUM_THREADS := 1
test: export PYTHONDONTWRITEBYTECODE :=
test: export XDG_CONFIG_HOME := $(CURDIR)/.venv/test-config
test: environment
	@mkdir -p "$$XDG_CONFIG_HOME/dolfinx"
	@echo '{"cffi_extra_compile_args": ["-O0", "-g0"]}' >"$$XDG_CONFIG_HOME/dolfinx/dolfinx_jit_options.json"
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not ranks and not slow"
	$(BIN)/python -m pytest -m "ranks and not slow"

lint: environment
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy

docs: environment
	$(BIN)/mkdocs build --strict

course: $(NOTEBOOKS)
	$(BIN)/python -m pip install --quiet --editable '.[course]'
	$(BIN)/jupyter lab notebooks $(JUPYTER_FLAGS)

# Made only if it is missing, so that a student's work is never overwritten.
notebooks/%.ipynb: | environment
	@mkdir -p notebooks
	$(BIN)/jupytext --quiet --to ipynb --set-kernel python3 --output $@ course/$*.py

# It takes hours, so a failed test does not stop it.
reproduce: export OMP_NUM_THREADS := 1
reproduce: environment
	failed=0; scripts/reproduce || failed=1; \
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "slow and not ranks" || failed=1; \
	$(BIN)/python -m pytest -m "slow and ranks" && exit $$failed

bench:
	@scripts/make-environment .venv-bench
	.venv-bench/bin/python -m pip install --quiet --requirement benchmarks/peers.txt
	@# These ask for fenics-dolfinx, which PyPI's wheel does not call itself.
	.venv-bench/bin/python -m pip install --quiet --no-deps dolfinx-adjoint==0.4.0 fenicsx-compat==0.4.0
	PATH="$(CURDIR)/.venv-bench/bin:$$PATH" benchmarks/run

environment:
	@scripts/make-environment .venv '[dev]'
