PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
# Kept apart, because with it installed every start of Snakemake imports pandas.
SLURM_PLUGIN := snakemake-executor-plugin-slurm==2.8.0 snakemake-executor-plugin-slurm-jobstep

# Without bytecode, every job of the workflow would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-oldest lint docs test-slurm bench install pins generated

run: $(READY)
	$(BIN)/snakemake $(ARGS)

test: $(READY)
	$(BIN)/pytest -n auto --dist worksteal $(ARGS)

# The readers and the models, on the oldest libraries that pyproject.toml allows.
test-oldest: $(READY)
	$(BIN)/uv pip compile --quiet --resolution lowest-direct --only-binary numba,numpy,pandas,pyarrow,pyreadstat,scipy \
		--no-header --no-annotate --extra formats pyproject.toml > .venv/oldest.txt
	$(BIN)/uv pip install --quiet --python $(BIN)/python --no-deps --target .venv/oldest --requirement .venv/oldest.txt
	PYTHONPATH="$(CURDIR)/.venv/oldest" NUMBA_CACHE_DIR="$(CURDIR)/.venv/oldest/kernels" \
		$(BIN)/pytest -n auto --dist worksteal tests/files tests/study tests/design tests/fitting tests/models $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/python -m tests.pipeline.lint

docs: $(READY)
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . build/docs

test-slurm: $(READY)
	$(BIN)/pip install --quiet --no-deps --upgrade --target .venv/slurm-plugin $(SLURM_PLUGIN)
	PATH="$(CURDIR)/$(BIN):$$PATH" PYTHONPATH="$(CURDIR)/.venv/slurm-plugin" bash tests/slurm/run.sh

bench: $(READY)
	$(BIN)/python -m benchmarks $(ARGS)

install: $(READY)

pins: $(READY)
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		--extra dev --extra formats pyproject.toml --output-file requirements.txt

generated: $(READY)
	$(BIN)/python -m tests.capabilities
	$(BIN)/python -m pcmodels.pipeline.planning.schema > workflow/schemas/config.schema.json

$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "pcmodels needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-deps --requirement requirements.txt
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q pcmodels
	$(BIN)/pcmodels compile
	touch $@
