# Each target sets up .venv by itself. ARGS="…" passes overrides:  make run ARGS="problem=cvar"
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable
VERSIONS := $(subst $(VENV),$(VENV)-versions,$(BIN))/python -m
OLDEST := jax==0.10.0 jaxlib==0.10.0 numpyro==0.21.0 funsor==0.4.7 arviz==0.20.0 matplotlib==3.9.2
TORCH ?= torch==2.13.0
PYMC := $(subst $(VENV),$(VENV)-pymc,$(BIN))/python -m
OLDEST_PYMC := pymc==5.28.5 bambi==0.17.2 "matplotlib<3.11"
export KILLS ?= 100
JAX_TESTS := tests/test_translator.py tests/test_numpyro.py tests/test_hierarchies.py tests/test_misreading.py tests/test_predicting.py tests/test_after_the_fit.py

.DEFAULT_GOAL := help
.PHONY: help docs run sweep reproduce test test-torch test-long lint bench test-bench test-package test-versions test-pymc bench-pymc test-kills test-slurm clean

help: ## Show these lines
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "  make %-13s %s\n", $$1, $$2}' Makefile

run: $(VENV)/.base ## One run of tSGHMC on the newsvendor problem
	$(BIN)/tsghmc run problem=newsvendor $(ARGS)

sweep: $(VENV)/.base ## tSGHMC and TUSLA over four step sizes
	$(BIN)/tsghmc run -m problem=newsvendor algorithm=tsghmc,tusla lambda=5e-4,1e-3,2e-3,5e-3 horizon=250 $(ARGS)

reproduce: $(VENV)/.base ## The whole paper, with a verdict on each number and claim
	$(BIN)/tsghmc reproduce $(ARGS)

test: $(VENV)/.dev ## The tests
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal $(ARGS)

test-torch: $(VENV)/.dev $(VENV)/.torch ## The tests of the PyTorch optimisers and modules
	$(BIN)/python -m pytest -q -n 2 $(wildcard tests/test_torch*.py) $(ARGS)

test-long: $(VENV)/.dev ## The slower tests that have no other target
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m slow $(addprefix --ignore=tests/test_,benchmarks.py package.py resume.py slurm.py) $(ARGS)

lint: $(VENV)/.dev ## ruff, mypy and the import layers
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.dev ## Make docs/api.md from the docstrings
	$(BIN)/python -m tests.api_reference

bench: $(VENV)/.bench $(if $(filter optimisers modules,$(ARGS)),$(VENV)/.torch) $(if $(filter networks,$(ARGS)),.venv-bde/.done) $(VENV)/.ngboost ## Speed beside peers. ARGS names one part: see docs/performance.md
	$(BIN)/python -m tests.benchmarks $(ARGS)

test-bench: $(VENV)/.dev $(VENV)/.bench $(VENV)/.torch $(VENV)/.ngboost ## Run every benchmark at a tiny size, to see that it works
	$(BIN)/python -m pytest -q -n 2 -m slow tests/test_benchmarks.py $(ARGS)

test-package: $(VENV)/.dev ## Install a wheel, an sdist and a git URL outside the checkout, and run them
	$(BIN)/python -m pytest -q -m slow tests/test_package.py $(ARGS)

test-versions: ## The JAX, NumPyro and ArviZ tests on the oldest versions that the extras allow, and then on the newest
	$(PYTHON) -m venv $(VENV)-versions
	$(VERSIONS) pip install --quiet --editable ".[numpyro,arviz,sklearn]" arviz-base hypothesis pytest-xdist $(OLDEST)
	$(VERSIONS) pytest -q -n 2 $(JAX_TESTS) $(ARGS)
	$(VERSIONS) pip install --quiet --upgrade jax jaxlib numpyro funsor arviz matplotlib
	$(VERSIONS) pytest -q -n 2 -m slow tests/test_translator.py $(ARGS)
	$(VERSIONS) pytest -q -n 2 $(JAX_TESTS) $(ARGS)

test-pymc: ## The PyMC and bambi tests on the oldest versions that the extra allows, and then on the newest
	$(PYTHON) -m venv $(VENV)-pymc
	$(PYMC) pip install --quiet --editable ".[pymc]" hypothesis pytest-xdist $(OLDEST_PYMC)
	$(PYMC) pytest -q -n 2 tests/test_pymc.py -k "not benchmark" $(ARGS)
	$(PYMC) pip install --quiet --upgrade pymc bambi nutpie
	$(PYMC) pytest -q -n 2 tests/test_pymc.py $(ARGS)

bench-pymc: ## Speed beside nutpie. ARGS is the path of a clone of twiecki/posteriordb, and then any of its models
	$(PYTHON) -m venv $(VENV)-pymc
	$(PYMC) pip install --quiet --upgrade --editable ".[pymc]" pymc nutpie
	$(PYMC) tests.benchmarks pymc_ports $(ARGS)

test-kills: $(VENV)/.dev ## Kill runs and sweeps KILLS=100 times, and resume them
	$(BIN)/python -m pytest -q -m slow tests/test_resume.py $(ARGS)

test-slurm: $(VENV)/.dev ## A real one-node Slurm. Needs root, and Debian's slurmctld, slurmd, slurm-client and munge
	$(BIN)/python -m pytest -q -m slow tests/test_slurm.py $(ARGS)

clean: ## Remove .venv, builds and caches. outputs/ stays
	rm -rf $(VENV) $(VENV)-versions $(VENV)-pymc .venv-bde build dist *.egg-info .*_cache .hypothesis
	find conf docs tests tsghmc_cli -name __pycache__ -prune -exec rm -rf {} +

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

.venv-bde/.done:  # a peer whose pins clash with the other peers'
	$(PYTHON) -m venv .venv-bde
	.venv-bde/bin/python -m pip install --quiet --disable-pip-version-check sklearn-contrib-bde
	@touch $@

$(VENV)/.ngboost: | $(BIN)/python  # a peer whose unused dependencies would hold pandas back
	$(BIN)/python -m pip install --quiet --disable-pip-version-check sympy
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps ngboost
	@touch $@

$(VENV)/.torch: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[torch]" $(TORCH)
	@touch $@

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	@touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[$*]"
	@touch $@ $(VENV)/.base
