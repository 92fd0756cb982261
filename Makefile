PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test kernels lint bench clean

demo: .venv/.sim
	$(BIN)/bandplan-sim demo

# Many tests wait on servers, so there are more workers than cores.
test: .venv/.dev
	$(MAKE) --no-print-directory -j 2 lint kernels
	$(BIN)/pytest -n 4 --dist loadfile --no-loadscope-reorder

kernels: .venv/.dev
	$(BIN)/python -c "from controller.allocation.solver import compile_kernels; compile_kernels()"

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.dev
	$(BIN)/python -m benchmarks

clean:
	rm -rf .venv out

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.sim: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e '.[sim]'
	touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e '.[sim,dask,dev]'
	touch $@ .venv/.sim
