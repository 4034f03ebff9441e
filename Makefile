# Every target sets up what it needs in .venv; only Python and a C compiler are assumed.
PYTHON ?= python3
BIN := .venv/bin
KERNELS := $(wildcard _core/*.pyx _core/*.pxi _core/*/*.pxi _core/*/*.h) setup.py

.PHONY: build demo test lint sanitize compatibility pages docs bench sweep clean

build: .venv/built

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/built: $(KERNELS) pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# The packages of one extra, installed without compiling the kernels again.
.venv/extra-%: pyproject.toml | .venv/built
	$(BIN)/python -c "import tomllib; \
	    extras = tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']; \
	    print(*extras['$*'], sep='\n')" > $@.txt
	$(BIN)/python -m pip install --quiet --requirement $@.txt
	touch $@

demo: .venv/built .venv/extra-examples
	$(BIN)/python examples/mroz.py

test: .venv/built .venv/extra-test
	$(BIN)/python -m pytest --numprocesses auto

lint: .venv/built .venv/extra-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(CURDIR)/$(BIN):$$PATH" cython-lint _core/*.pyx _core/*.pxi _core/*/*.pxi
	$(BIN)/mypy

# Builds a copy of the package with AddressSanitizer and UBSan, and tests each instruction set.
SANITIZE := -fsanitize=address,undefined -fno-sanitize-recover=all
sanitize: .venv/built .venv/extra-test
	rm -rf build/sanitize && mkdir -p build/sanitize
	git ls-files | tar -cf - -T - | tar -xf - -C build/sanitize
	cd build/sanitize && FASTLOGIT_CFLAGS="$(SANITIZE) -O1 -g" \
	    $(CURDIR)/$(BIN)/python -m pip install --quiet --no-deps --target lib .
	cp build/sanitize/lib/fastlogit/_core/*.so build/sanitize/fastlogit/_core
	cd build/sanitize && for isa in $$(FASTLOGIT_ISA= $(CURDIR)/$(BIN)/python -I -c \
	    "from fastlogit._core import INSTRUCTION_SET as best; print(*{'baseline', best})"); do \
	    FASTLOGIT_ISA=$$isa ASAN_OPTIONS=detect_leaks=0 \
	    LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
	    $(CURDIR)/$(BIN)/python -m pytest --quiet --capture=sys --numprocesses auto $(ARGS) \
	    || exit 1; done

build/statsmodels-0.14: | .venv/built
	$(BIN)/python -m pip install --quiet --no-deps --target $@ "statsmodels==0.14.*"

# marginaleffects does not yet run on Polars 2.
build/polars-1: | .venv/built
	$(BIN)/python -m pip install --quiet --target $@ "polars<2"

compatibility: .venv/built .venv/extra-compatibility build/statsmodels-0.14 build/polars-1
	PYTHONPATH=build/polars-1 $(BIN)/python -m pytest --quiet tests/backend
	PYTHONPATH=build/polars-1:build/statsmodels-0.14 $(BIN)/python -m pytest --quiet tests/backend
	$(BIN)/python -m tests.peer_suites
	PYTHONPATH=build/statsmodels-0.14 $(BIN)/python -m tests.peer_suites statsmodels

pages: .venv/built .venv/extra-test
	$(BIN)/python -m docs.tools $(ARGS)

docs: .venv/built .venv/extra-docs
	rm -rf docs/reference build/site build/doctrees
	$(BIN)/sphinx-build --quiet --fail-on-warning --doctree-dir build/doctrees docs build/site
	@echo "Open build/site/index.html"

bench: .venv/built .venv/extra-bench
	$(BIN)/python -m pytest bench --quiet --disable-warnings $(ARGS)

sweep: .venv/built .venv/extra-test
	$(BIN)/python -m bench.sweep $(ARGS)

clean:
	rm -rf .venv build dist *.egg-info docs/reference fastlogit/_core/*.so
