# Each target sets up what it needs on first use; see scripts/run.
export PYTHON ?= python3

.PHONY: demo test lint clean faults load

demo:
	@scripts/run python -m opmatsp_allocator.ros.demo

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

clean:
	rm -rf .venv .venv-* .venv.lock
