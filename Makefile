PYTHON ?= python3
VENV ?= .venv
# The tested versions. `make test CONSTRAINTS=` takes the newest instead.
CONSTRAINTS ?= constraints.txt
# The extra that `make bench` installs for a GPU: cuda, cuda12, or nothing.
GPU ?= $(shell nvidia-smi -L >/dev/null 2>&1 && echo cuda)
comma := ,
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check $(CONSTRAINTS:%=-c %)

.PHONY: demo test check studies lint docs pictures bench record accuracy paper clean

demo: $(VENV)/.core
	$(BIN)/gasjax demo --desk --report demo.html

test: $(VENV)/.test
	$(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder

check: $(VENV)/.test
	$(BIN)/python -m pytest -m check -n 2 --dist loadfile --no-loadscope-reorder

studies: $(VENV)/.test $(VENV)/.cuda
	$(BIN)/python -m pytest -m study -n 2 --dist loadfile --no-loadscope-reorder

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	$(BIN)/python -m docs.reference
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs . build/site
	cp build/site/README.html build/site/index.html

pictures: $(VENV)/.test
	$(BIN)/python -m docs.pictures

record: $(VENV)/.core
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m bench.record

bench: $(VENV)/.core $(VENV)/.cuda
	$(INSTALL) -e ".[bench$(GPU:%=$(comma)%)]"
	-$(INSTALL) pystopt # a peer with no wheel for some platforms, where it is left out
	$(BIN)/python -m bench.speed
	$(BIN)/python -m bench.limits

accuracy: $(VENV)/.test
	$(BIN)/python -m bench.accuracy

paper: $(VENV)/.core
	$(BIN)/python -m bench.paper

clean:
	rm -rf $(VENV) build dist *.egg-info bench/out demo.html

$(VENV)/.core: pyproject.toml $(CONSTRAINTS)
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "gasjax needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(INSTALL) -e .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.docs: $(VENV)/.%: $(VENV)/.core
	$(INSTALL) -e ".[$*]"
	touch $@

# Enough to compile for a GPU without one. Where it has no wheel, the kernels are not counted.
$(VENV)/.cuda: $(VENV)/.core
	-version=$$($(BIN)/python -c 'import jax; print(jax.__version__)'); $(INSTALL) --no-deps --upgrade \
	  --target $(VENV)/cuda jax-cuda13-plugin==$$version jax-cuda13-pjrt==$$version
	touch $@
