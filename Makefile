PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
# The default mode loses to any folder named rppg_gpu, such as this clone as seen from its parent.
EDITABLE := --config-settings editable_mode=compat --editable

.PHONY: demo test lint typecheck

demo: $(VENV)/.installed
	$(BIN)/rppg-gpu demo

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy cannot follow the mapping that puts kernels/ inside the package, so it reads a copy laid out as installed.
typecheck: $(VENV)/.installed-dev
	@copy=$$(mktemp -d) && trap 'rm -rf "$$copy"' EXIT && \
	cp -rp rppg_gpu "$$copy" && cp -rp kernels conf "$$copy/rppg_gpu" && cd "$$copy" && \
	$(BIN)/mypy --config-file "$(CURDIR)/pyproject.toml" --cache-dir "$(CURDIR)/.mypy_cache" -p rppg_gpu

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/pip install $(EDITABLE) .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/pip install $(EDITABLE) '.[dev]'
	touch $@ $(VENV)/.installed
