PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
PYTEST := $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile

.PHONY: run test quick lint types clean

run: $(READY)
	$(BIN)/tallycast run

test: lint types
	$(PYTEST)

quick: lint
	$(PYTEST) -m "not slow" $(addprefix --ignore=tests/,cli explorer flows runtime)

lint: $(READY)
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .

# mypy cannot follow an editable install of mapped folders, so it checks them laid out as in the wheel.
types: $(READY)
	rm -rf build/types && mkdir -p build/types
	cp -Rp src/tallycast build/types/ && cp -Rp config flows sql tasks build/types/tallycast/
	MYPYPATH=build/types $(BIN)/python -m mypy --strict -p tallycast

$(READY): pyproject.toml constraints.txt
	test -d .venv || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[dev]"
	touch $@

clean:
	rm -rf .venv build runs src/*.egg-info *.egg-info
