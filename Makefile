# Each target first sets up what it needs in .venv. Set VENV to use another environment.
VENV ?= .venv
PYTHON ?= python3
# Where torch's default build is for CUDA and you have no GPU, install the CPU build into VENV first.
TORCH ?= torch==2.13.0
BIN := $(VENV)/bin

export ORT_DISABLE_TELEMETRY := 1
export WANDB_MODE := offline
# Without bytecode, each of the tests' many processes would spend seconds parsing its libraries.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup kernels demo test lint wheels test-installed test-portable test-windows test-gpu

setup: $(VENV)/.ready

$(VENV)/.ready: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-compile "$(TORCH)"
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[dev]"
	touch $@

kernels: setup
	$(BIN)/python -m pixfold compile

demo: kernels
	$(BIN)/python demo.py

test: kernels
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadgroup

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Every platform's wheel, in dist/. The first step compiles for all at once, since they share most of the work.
PLATFORMS ?= linux-x86_64 linux-arm64 windows-x86_64 macos-x86_64 macos-arm64
wheels: export PIXFOLD_CACHE ?= $(CURDIR)/build/wheels/cache
wheels: setup
	rm -rf build/wheels
	$(BIN)/python -m pixfold.kernels build/wheels/lib $(PLATFORMS)
	for name in $(PLATFORMS); do PIXFOLD_WHEEL_FOR=$$name $(BIN)/python -m hatchling build -t wheel || exit; done

# EVERY=10 checks only every tenth golden file.
EVERY ?= 1
test-installed: setup
	$(BIN)/python -m tests.installed --every $(EVERY)

test-portable: setup
	$(BIN)/python -m tests.golden.portable --every $(EVERY)

# Needs wine and micromamba. TESTS takes pytest's arguments, for a part of the run.
test-windows: setup
	$(BIN)/python -m tests.windows $(TESTS)

# Installs nothing, since `setup` would put the processor's onnxruntime back. docs/manual/gpus.md says what it needs.
test-gpu:
	$(if $(wildcard $(BIN)/python),$(BIN)/python,$(PYTHON)) -m tests.gpu
