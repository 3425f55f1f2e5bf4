PYTHON ?= python3
BIN := .venv/bin
# The editable install: a link to each source file, laid out as in the wheel.
LINKS := build/__editable__.rgblocks-*

.PHONY: demo test test-all test-lowest lint types docs figures bench cortex-m always

demo: .venv/has-base
	$(BIN)/rgblocks run aircraft_safe --dt 0.001

test: .venv/has-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

# Also the tests marked `thorough`, which would take the suite past five minutes.
test-all: .venv/has-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal -m ""

# The tests, under the oldest release of each dependency that pyproject.toml allows.
test-lowest: .venv/has-dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/lowest
	$(BIN)/uv pip install --python build/lowest --resolution lowest-direct \
		--requirements pyproject.toml --extra native --extra test --editable .
	build/lowest/bin/python -m pytest -n auto --maxprocesses 4 --dist worksteal

# mypy and the import rules need the packages laid out as they are installed.
lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd $(LINKS) && ../../$(BIN)/mypy --strict --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p rgblocks
	cd $(LINKS) && ../../$(BIN)/lint-imports --config ../../pyproject.toml --no-cache

types: .venv/has-dev
	$(BIN)/python docs/site/check_types.py

docs: .venv/has-docs
	$(BIN)/python docs/site/build.py

figures: .venv/has-base
	$(BIN)/python docs/draw_figures.py

bench: .venv/has-bench
	$(BIN)/python benchmarks/run.py

# It needs Debian's gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm.
cortex-m: .venv/has-base
	$(BIN)/python benchmarks/cortex_m.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

# Rewritten only when a source file comes or goes, which calls for new links.
build/sources: always
	@mkdir -p build
	@find rgblocks blocks diagrams -type f ! -name '*.pyc' ! -name '.*' | sort > $@.new
	@cmp -s $@.new $@ && rm $@.new || mv $@.new $@

.venv/has-%: pyproject.toml build/sources | $(BIN)/python
	rm -rf $(LINKS)
	$(BIN)/python -m pip install --quiet --config-settings editable_mode=strict \
		--editable ".$(if $(filter base,$*),,[$*])"
	-$(BIN)/python -m compileall -qq $(LINKS)
	touch $@ .venv/has-base $(if $(filter dev,$*),.venv/has-docs .venv/has-test)
