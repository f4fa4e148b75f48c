PYTHON ?= python3
UV := .bootstrap/bin/uv
UV_SERIES := 0.13
export PATH := $(CURDIR)/.venv/bin:$(PATH)

.PHONY: setup bootstrap run test test-slow test-all lint docs bench bench-peer record test-targets test-pythons test-slurm

# That these folders exist proves nothing: they may be half built, too old, moved, or without their interpreter.
BOOTSTRAP_WORKS := .bootstrap/bin/python -c 'import sys; sys.exit(sys.version_info < (3, 11))' \
	&& $(UV) --version | grep -qF 'uv $(UV_SERIES).'
VENV_WORKS := .venv/bin/python -c '' && { [ ! -s .venv/installed ] || [ "$$(cat .venv/installed)" = "$$(pwd -P)" ]; }
VENV_IS_CURRENT := [ -e .venv/installed ] && [ ! pyproject.toml -nt .venv/installed ] && [ ! uv.lock -nt .venv/installed ]

setup:
	@($(VENV_WORKS)) 2> /dev/null || rm -rf .venv
	@$(VENV_IS_CURRENT) || { echo "Building .venv" && $(MAKE) --no-print-directory bootstrap \
		&& env -u VIRTUAL_ENV $(UV) sync --quiet --frozen --python .bootstrap/bin/python && pwd -P > .venv/installed; }

bootstrap:
	@($(BOOTSTRAP_WORKS)) 2> /dev/null || { \
		$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")' \
		&& rm -rf .bootstrap && $(PYTHON) -m venv .bootstrap \
		&& .bootstrap/bin/python -m pip install --quiet 'uv==$(UV_SERIES).*'; }

run: setup
	@.venv/bin/hcwatch run

# Tests start processes, and under PYTHONDONTWRITEBYTECODE each would compile the package again.
PYTEST := .venv/bin/python -m compileall -q src \
	&& OPENBLAS_NUM_THREADS=1 .venv/bin/pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

test: setup
	$(PYTEST) -m 'not slow'

test-slow: setup
	$(PYTEST) -m slow

test-all: test test-slow

lint: setup
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/snakefmt --check Snakefile workflow
	.venv/bin/snakemake --lint

docs: setup bootstrap
	env -u VIRTUAL_ENV $(UV) sync --quiet --frozen --inexact --group docs --python .bootstrap/bin/python
	.venv/bin/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . site
	cp site/README.html site/index.html

bench: setup
	.venv/bin/python benchmarks/kernels.py
	.venv/bin/python benchmarks/family_speed.py
	OPENBLAS_NUM_THREADS=1 .venv/bin/python benchmarks/filter_speed.py
	.venv/bin/python benchmarks/workflow.py
	.venv/bin/python benchmarks/monitor.py

bench-peer: setup bootstrap
	env -u VIRTUAL_ENV $(UV) sync --quiet --frozen --group benchmarks --python .bootstrap/bin/python
	.venv/bin/python benchmarks/peer.py

record: setup
	.venv/bin/python -m hcwatch.study.revisions

# TARGETS names some of the CPUs; all are the default.
test-targets: setup
	.venv/bin/python tests/targets/compile_all.py $(TARGETS)

test-pythons: setup bootstrap
	tests/pythons.sh $(UV)

test-slurm: setup
	tests/slurm/run.sh
