# Each target installs what it needs into .venv. Only Python 3.11 and make must be there.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt
WINE_TEST = .ci/wine python $(VENV)/wine -m pytest -p no:cacheprovider
# Every service would otherwise compile the sources anew as it starts.
unexport PYTHONDONTWRITEBYTECODE
export PATH := $(abspath $(BIN)):$(PATH)

.PHONY: demo test lint proto docs corpus chaos bench lowest windows windows-quick

demo: $(VENV)/with-all
	$(BIN)/rigbus demo

test: $(VENV)/with-dev
	$(BIN)/pytest --numprocesses 4 --dist loadfile

# Unless its files are named, ruff skips a folder called _build.
lint: $(VENV)/with-dev
	$(BIN)/ruff check . docs/_build/*.py
	$(BIN)/ruff format --check . docs/_build/*.py
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32 rigbus services
	$(BIN)/buf lint proto
	$(BIN)/buf breaking proto --against tests/formats/contract-1.binpb
	$(BIN)/buf breaking proto --against tests/formats/contract-1-daq.binpb

proto: $(VENV)/with-dev
	$(BIN)/python -m grpc_tools.protoc -Iproto --python_out=. --pyi_out=. proto/rigbus/v1/*.proto

docs: $(VENV)/with-dev
	$(BIN)/python docs/_build/python_reference.py
	$(BIN)/mkdocs build

corpus: $(VENV)/with-dev
	$(BIN)/pytest --numprocesses 2 -m corpus

chaos: $(VENV)/with-dev
	PYTHONPATH=tests $(BIN)/python -m chaos $(ARGS)

bench: $(VENV)/with-bench
	$(BIN)/python -m bench $(ARGS)

windows: $(VENV)/wine
	$(WINE_TEST) tests/installed tests/windows $$(grep -v '^#' tests/windows/portable.txt)

windows-quick: $(VENV)/wine
	$(WINE_TEST) tests/installed tests/windows -k 'demo_is_whole or held_files or test_down or dies'

lowest: $(VENV)/lowest
	.ci/lowest test $(VENV)/lowest

# Each script looks for itself at whether there is anything to install.
.PHONY: $(VENV)/lowest $(VENV)/wine
$(VENV)/wine: $(VENV)/with-dev
$(VENV)/lowest $(VENV)/wine:
	.ci/$(@F) install $@

$(VENV)/with-%: pyproject.toml constraints.txt
	test -d $(BIN) || $(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable '.[$*]'
	touch $@
