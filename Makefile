PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint tutorials answers docs bench clean

demo: $(VENV)/.has-base
	$(BIN)/python -m lpvtoolkit demo --figures figures

test: $(VENV)/.has-test
	$(BIN)/python -m pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python .ci/circles.py

# Runs each numbered script of a folder, from an empty one.
run-scripts = folder=$$(mktemp -d) && cd $$folder && for script in "$(CURDIR)"/$(1)/[0-9]*.py; do \
	echo "$$script" && MPLBACKEND=agg "$(abspath $(BIN))/python" "$$script" || exit 1; done

tutorials: $(VENV)/.has-base
	$(call run-scripts,tutorials)

answers: $(VENV)/.has-base
	$(call run-scripts,tutorials/answers)

docs: $(VENV)/.has-docs
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/sphinx-build --fail-on-warning --quiet docs build/html

bench: $(VENV)/.has-bench
	for script in benchmarks/bench_*.py; do $(BIN)/python $$script || exit 1; done

clean:
	rm -rf $(VENV) build dist figures *.egg-info

$(VENV)/.has-base: setup.cfg
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.has-%: $(VENV)/.has-base
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
