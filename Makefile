PYTHON ?= python3
UV := .bootstrap/bin/uv
export PATH := $(CURDIR)/.venv/bin:$(PATH)

.PHONY: setup run test lint bench test-slurm

setup: .venv/installed

$(UV):
	$(PYTHON) -m venv .bootstrap
	.bootstrap/bin/python -m pip install --quiet 'uv>=0.13,<0.14'

.venv/installed: pyproject.toml uv.lock | $(UV)
	env -u VIRTUAL_ENV $(UV) sync --frozen --python .bootstrap/bin/python
	touch $@

run: setup
	.venv/bin/snakemake --cores all

test: setup
	.venv/bin/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: setup
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/snakefmt --check Snakefile workflow
	.venv/bin/snakemake --lint

bench: setup
	.venv/bin/python benchmarks/kernels.py
	.venv/bin/python benchmarks/workflow.py
	.venv/bin/python benchmarks/monitor.py

test-slurm: setup
	tests/slurm/run.sh
