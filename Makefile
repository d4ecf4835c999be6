PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
METADATA := settings.ini setup.py pyproject.toml
NOTEBOOKS ?= $(sort $(shell find nbs -name '*.ipynb' -not -path '*/.*'))

# The one switch for long studies: make test SLOW=1
ifdef SLOW
export MJPLIT_SLOW := $(SLOW)
endif
# Notebook kernels and subprocesses must find the environment's Python first.
export PATH := $(abspath $(BIN)):$(PATH)

.PHONY: run test test-site lint export notebooks docs lab bench

run: $(VENV)/.run  ## Fit 1 to 3 regimes to the liver trial and draw the result
	$(BIN)/mjplit demo

test: $(VENV)/.dev  ## Run every notebook and tests/
	$(BIN)/python -m compileall -q mjplit
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

test-site: docs $(VENV)/.browser  ## Build the site, then drive it and JupyterLab in Chromium
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest tests/site

lint: $(VENV)/.dev $(VENV)/.docs  ## Check style, types, and nbdev's export and docs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python .ci/check_export.py
	$(BIN)/python .ci/check_docs.py

export: $(VENV)/.dev  ## Format and clean the notebooks, and write mjplit/ from them
	$(BIN)/ruff format --quiet .
	$(BIN)/python .ci/strip_widgets.py
	$(BIN)/nbdev-clean
	$(BIN)/nbdev-export

notebooks: export  ## Refresh the stored outputs of NOTEBOOKS (default: all), at full size
	MJPLIT_SLOW=1 $(BIN)/jupyter execute --inplace $(NOTEBOOKS)
	$(BIN)/python .ci/strip_widgets.py
	$(BIN)/nbdev-clean

docs: $(VENV)/.docs  ## Build the site in build/site; needs Node.js and npm
	MPLBACKEND=agg PYTHONPATH=docs $(BIN)/python -m book

lab: $(VENV)/.lab  ## Open the notebooks in JupyterLab
	$(BIN)/jupyter lab nbs/index.ipynb --ServerApp.root_dir=. $(LAB_FLAGS)

bench: $(VENV)/.bench  ## Time the fits beside baselines and peers; BENCH="growth cluster" for more
	$(BIN)/python -m benchmarks $(BENCH)

$(VENV)/.created:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("mjplit needs Python 3.11 or later; name one with: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	@touch $@

$(VENV)/.run: EXTRAS := data
$(VENV)/.dev: EXTRAS := data,parquet,formats,dask,dev
$(VENV)/.lab: EXTRAS := data,parquet,formats,dask,dev,lab
$(VENV)/.bench: EXTRAS := data,parquet,dask,bench
$(VENV)/.docs: EXTRAS := data,docs
$(VENV)/.browser: EXTRAS := data,dev,lab,browser
$(addprefix $(VENV)/.,run dev lab bench docs browser): $(METADATA) $(VENV)/.created
	@echo "Installing mjplit[$(EXTRAS)] into $(VENV); this takes about a minute the first time."
	$(BIN)/python -m pip install --quiet --editable ".[$(EXTRAS)]"
	@touch $@
