PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
# The tests fill the cores already, and idle BLAS threads would spin.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --dist loadfile --no-loadscope-reorder

.PHONY: demo table1 figure1 figure2 test-sets test test-slow test-docker test-differential lint docs peers benchmarks
.PHONY: check-install check-oldest check-newest

demo: $(VENV)/.installed
	$(BIN)/rcd run workflows/quickstart.toml --out results/quickstart
	@$(BIN)/rcd report results/quickstart

table1: $(VENV)/.installed
	$(BIN)/rcd run workflows/table1.toml --out results/table1
	@$(BIN)/rcd report results/table1

figure1 figure2: $(VENV)/.installed
	$(BIN)/rcd run workflows/$@.toml --out results/$@
	@$(BIN)/rcd report results/$@

# Each workflow says where its files are published, and that they go into data/public.
test-sets: $(VENV)/.installed
	@[ -e data/public ] || [ -z "$$RCD_TEST_DATA" ] || ln -s "$$(cd "$$RCD_TEST_DATA" && pwd)" data/public
	for set in boxqp cliques eicp nonsymmetric; do $(BIN)/rcd run workflows/$$set.toml --out results/$$set || exit; done
	@$(BIN)/rcd report results/boxqp results/cliques results/eicp --to results/test-sets

test: $(VENV)/.installed-test
	$(PYTEST) -m "not slow" --numprocesses 2

# More processes than cores, as these tests mostly wait.
test-slow: $(VENV)/.installed-test
	$(PYTEST) -m "slow and not docker" --numprocesses 3 --durations 15

# ONLY selects tests by a part of their names.
test-docker: $(VENV)/.installed-test
	$(PYTEST) tests/docker -k '$(ONLY)' --durations 10

MINUTES ?= 30
test-differential: $(VENV)/.installed-test
	$(BIN)/python tests/differential/differential.py --minutes $(MINUTES)

docs: $(VENV)/.installed-docs
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning --builder html docs build/docs
	@echo "Open build/docs/index.html"

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check-install: check-oldest check-newest

check-oldest check-newest: check-%: $(VENV)/.installed-lint
	UV="$(abspath $(BIN))/uv" bash .ci/check-install $*

peers: $(VENV)/.installed-peers
	$(BIN)/python benchmarks/eicp_peers.py
	$(BIN)/python benchmarks/nonsymmetric_peers.py
	$(BIN)/python benchmarks/learning_peers.py
	$(BIN)/python benchmarks/box_qp_peers.py
	$(BIN)/python benchmarks/path_peers.py

benchmarks: $(VENV)/.installed-test
	$(BIN)/python benchmarks/iterations.py
	$(BIN)/python benchmarks/rules.py
	$(BIN)/python benchmarks/threads.py
	$(BIN)/python benchmarks/rivals.py
	$(BIN)/python benchmarks/samplings.py
	$(BIN)/python benchmarks/passes.py
	$(BIN)/python benchmarks/checks.py
	$(BIN)/python benchmarks/building.py
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/reading_data.py
	$(BIN)/python benchmarks/reporting.py
	$(BIN)/python benchmarks/wrapping.py
	$(BIN)/python benchmarks/sweeps.py
	$(BIN)/python benchmarks/waiting.py
	$(BIN)/python benchmarks/sharing.py
	$(BIN)/python benchmarks/table1.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/kills.py
	$(BIN)/python benchmarks/largest.py

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15))' || \
		{ echo "rcd_dist needs Python 3.11 to 3.14. Name one: make PYTHON=python3.12 $(MAKECMDGOALS)"; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing rcd_dist into $(VENV). This takes a minute or two."
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.installed-%: $(VENV)/.installed
	$(INSTALL) --editable '.[$*]'
	@touch $@
