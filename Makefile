PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-lowest lint figures bench

demo: .venv/has-base
	$(BIN)/rgblocks run aircraft_safe --dt 0.001

test: .venv/has-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4

# The tests, under the oldest release of each dependency that pyproject.toml allows.
test-lowest: .venv/has-dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/lowest
	$(BIN)/uv pip install --python build/lowest --resolution lowest-direct \
		--requirements pyproject.toml --extra native --extra test --editable .
	build/lowest/bin/python -m pytest -n auto --maxprocesses 4

# mypy and the import rules need the packages laid out as they are installed.
lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/lint && mkdir -p build/lint
	cp -R rgblocks build/lint/ && cp -R blocks diagrams build/lint/rgblocks/
	cd build/lint && ../../$(BIN)/mypy --strict --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p rgblocks
	cd build/lint && ../../$(BIN)/lint-imports --config ../../pyproject.toml --no-cache

figures: .venv/has-base
	$(BIN)/python docs/draw_figures.py

bench: .venv/has-bench
	$(BIN)/python benchmarks/run.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".$(if $(filter base,$*),,[$*])"
	touch $@
