PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
TREE := build/tree

.PHONY: benchmarks setup demo test lint docs clean

setup: $(READY)

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --constraint constraints.txt --editable '.[dev]'
	$(BIN)/python examples/warm_up.py
	touch $@

demo: $(READY)
	$(BIN)/python examples/demo.py

benchmarks: $(READY)
	$(BIN)/python benchmarks/run.py

test: $(READY)
	$(BIN)/pytest --numprocesses 2 --dist loadfile

# mypy and import-linter read files, so they are shown the five folders as the one package they become.
lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf $(TREE) && mkdir -p $(TREE)
	cp -R app $(TREE)/abmfit && cp -R sweeps cluster storage kernels $(TREE)/abmfit
	cd $(TREE) && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../mypy -p abmfit
	cd $(TREE) && ../../$(BIN)/lint-imports ../../pyproject.toml --no-logo --no-cache

docs: $(READY)
	$(BIN)/python docs/generate.py

clean:
	rm -rf .venv build *.egg-info
