# Each target sets up what it needs. See scripts/environment.sh.
export PYTHON
ENVIRONMENT = bash scripts/environment.sh
WORKERS = --numprocesses 2 --dist worksteal

.PHONY: demo test test-all docs examples install lint benchmark check-wheel check-kernels check-hosts \
	check-oldest check-conda check-conda-mpich check-conda-openmpi

demo:
	@python=$$($(ENVIRONMENT)) && "$$python" -m lodstokes demo

test:
	@python=$$($(ENVIRONMENT)) && "$$python" -m pytest $(WORKERS) -m "not slow"

test-all: test
	@python=$$($(ENVIRONMENT)) && "$$python" -m pytest $(WORKERS) -m slow

docs:
	@python=$$($(ENVIRONMENT)) && page=$$("$$python" scripts/api_reference.py) && \
	printf '%s\n' "$$page" > docs/api.md

examples:
	@python=$$($(ENVIRONMENT)) && "$$python" -m scripts.refresh_pages

install:
	@$(ENVIRONMENT) --venv

lint:
	@python=$$($(ENVIRONMENT) test,lint) && "$$python" -m ruff check . && \
	"$$python" -m ruff format --check . && "$$python" -m mypy && \
	"$$python" -c "from importlinter.cli import lint_imports_command as main; main()"

benchmark:
	@python=$$($(ENVIRONMENT) test,peers) && "$$python" -m benchmarks.run

check-wheel:
	@bash scripts/check-wheel.sh

check-oldest:
	@bash scripts/check-oldest.sh

check-kernels:
	@bash scripts/check-kernels.sh

check-hosts:
	@bash scripts/check-hosts.sh

check-conda: check-conda-mpich check-conda-openmpi

check-conda-mpich:
	@bash scripts/check-conda.sh mpich

check-conda-openmpi:
	@WITH_APT= bash scripts/check-conda.sh openmpi
