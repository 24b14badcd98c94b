# Each target sets up what it needs on first use; see scripts/run.
export PYTHON ?= python3

.PHONY: demo test lint clean faults load data bench paper

demo:
	@scripts/run $(if $(filter ga,$(SOLVER)),--ga) python -m opmatsp_allocator.ros.demo $(if $(SOLVER),--solver $(SOLVER))

test:
	@scripts/run --dev python -m pytest $(TESTS)

lint:
	@scripts/run --dev ruff check .
	@scripts/run --dev ruff format --check .
	@scripts/run --dev mypy

faults:
	@scripts/run python -m benchmarks.faults $(if $(SEED),--seed $(SEED)) $(ARGS)

load:
	@scripts/run python -m benchmarks.load $(ARGS)

data:
	@$(PYTHON) -m benchmarks.data $(ARGS)

bench: export OPMATSP_DATA ?= $(wildcard data)
bench: .venv-bench/ready
	@.venv-bench/bin/python -m benchmarks.solvers $(if $(SEED),--seed $(SEED)) $(ARGS)

paper: .venv-bench/ready
	@.venv-bench/bin/python -m benchmarks.paper $(if $(SEED),--seed $(SEED)) $(ARGS)

# The solvers need no ROS, and their peers' requirements must not disturb its NumPy.
.venv-bench/ready: pyproject.toml benchmarks/requirements.txt
	@echo "Installing the solvers and their peers into .venv-bench ..." >&2
	@$(PYTHON) -m venv .venv-bench
	@.venv-bench/bin/python -m pip install -q -e ".[ga,gurobi]" -r benchmarks/requirements.txt >&2
	@touch $@

clean:
	rm -rf .venv .venv-* .venv.lock
