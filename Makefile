PYTHON ?= python3
# The photo for `make demo`, `make bench` and `make gpu`. Empty takes one of scikit-image's.
IMAGE ?=
export IMAGE
export ORT_DISABLE_TELEMETRY = 1

NATIVE := pyproject.toml CMakeLists.txt $(shell find kernels -type f) $(wildcard models/*.*)
C_SOURCES := $(shell find kernels runtime/web tests/kernels tests/support examples benchmarks -name '*.[ch]' -o -name '*.[ch]pp') $(wildcard runtime/nicrun/_cuda/kernels/*.cuh)
JOBS ?= $(shell getconf _NPROCESSORS_ONLN)
TORCH := torch==2.13.0
# CompressAI needs numpy 1, and torchvision, which does not import beside the CPU build of the pinned
# torch. So its environment is also the one that has the lowest versions that pyproject.toml allows.
LOWEST := $(shell grep -E '^(dependencies|train|export|formats|compressai) = ' pyproject.toml \
  | grep -oE '[a-z-]+>=[0-9.]+' | sed 's/>=/==/' | sort -u)
LEAN_ON_LIBRARIES := $(patsubst %,tests/%.py,export/test_export train/test_checkpoint \
  $(addprefix project/test_,released_files shipped_models) \
  $(addprefix runtime/test_,colour depth effort folders frames images metadata pillow reading))
BIN := .venv/bin
SIDE_BY_SIDE := -n 2 --dist loadfile
test test-full test-compressai: export OMP_NUM_THREADS = 1
EXTRAS := train,export,dev
ifeq ($(shell uname -sm),Linux x86_64)
EXTRAS := $(EXTRAS),nvrtc,tensorrt-rtx
endif
WITH_COMPRESSAI := $(EXTRAS),compressai
NO_EMSCRIPTEN := Emscripten 4 is not on the PATH. Install it with \
  'micromamba create -n emscripten -c conda-forge emscripten', and activate that; or use emsdk.

# $(call environment,ARGUMENTS): make the target's folder an environment, and install into it.
define environment
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet $(1)
	touch $@
endef

.PHONY: demo test lint native web web-demo test-web test-native test-full test-compressai test-install fuzz bench gpu clean

demo: .venv-demo/ready
	.venv-demo/bin/python scripts/demo.py

test: lint
	$(BIN)/pytest $(SIDE_BY_SIDE)

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	@$(BIN)/clang-format --dry-run --Werror $(C_SOURCES)

native:
	cmake -S . -B build/native $(CMAKE_ARGS)
	cmake --build build/native --parallel $(JOBS)

test-native: CMAKE_ARGS = -DNIC_WERROR=ON
test-native: native .venv/ready
	cmake --build build/native --parallel $(JOBS) --target check_kernels
	$(BIN)/pytest -m native tests/native

web: node_modules/ready
	@command -v emcmake >/dev/null || { echo "$(NO_EMSCRIPTEN)" >&2; exit 1; }
	emcmake cmake -S . -B build/wasm $(CMAKE_ARGS)
	cmake --build build/wasm --parallel $(JOBS)
	node scripts/pack_web.js

PORT ?= 8000
web-demo: web .venv-demo/ready
	.venv-demo/bin/python scripts/web_demo.py $(PORT)

test-web: CMAKE_ARGS = -DNIC_WERROR=ON
test-web: web native .venv/ready
	npx biome ci --error-on-warnings
	npx tsc
	cmake --build build/wasm --parallel $(JOBS) --target check_kernels
	node build/wasm/check_kernels.cjs
	$(BIN)/python tests/web/make_files.py build/web-files
	node --test --test-concurrency=1 tests/web/*.test.js

test-full: .venv/ready
	$(BIN)/pytest $(SIDE_BY_SIDE) -m full_size

test-compressai: .venv-compressai/ready
	.venv-compressai/bin/pytest $(SIDE_BY_SIDE) tests/with_compressai $(LEAN_ON_LIBRARIES)

test-install: .venv/ready
	scripts/check_install.sh $(BIN)/python

FUZZ_SECONDS ?= 20
fuzz:
	scripts/fuzz_kernels.sh $(FUZZ_SECONDS)

# A folder for the comparison with AVIF. Empty takes IMAGE alone.
PHOTOS ?=
bench: native web .venv/ready .venv-compressai/ready
	$(BIN)/python -m benchmarks.decoding $(if $(PHOTOS),"$(PHOTOS)")
	$(BIN)/python -m benchmarks.native
	$(BIN)/python -m benchmarks.web
	$(BIN)/python -m benchmarks.gpu_counts
	$(BIN)/python -m benchmarks.training --count
	$(BIN)/python -m benchmarks.lossless
	$(BIN)/python -m benchmarks.views
	$(BIN)/python -m benchmarks.convolutions
	$(BIN)/python -m benchmarks.coder
	$(BIN)/python -m benchmarks.against_pytorch
	.venv-compressai/bin/python -m benchmarks.against_compressai
	.venv-compressai/bin/python -m benchmarks.bundles build/bundles
	$(BIN)/python -m pip install --quiet openvino
	$(BIN)/python -m benchmarks.against_runtimes build/bundles/*

OUT ?= out/gpu
TARGET_MS ?= 10
BACKEND ?= nvrtc
gpu:
	@$(PYTHON) scripts/gpu.py "$(OUT)" --target-ms "$(TARGET_MS)" --backend "$(BACKEND)" $(if $(QUICK),--quick)

clean:
	rm -rf .venv .venv-demo .venv-compressai node_modules build dist out

node_modules/ready: package-lock.json
	@command -v npm >/dev/null || { echo "This needs Node.js 20.19 or later, and npm." >&2; exit 1; }
	npm ci --no-audit --no-fund
	touch $@

# scikit-image is there for its sample photos alone, so it comes without its dependencies.
.venv-demo/ready: $(NATIVE)
	$(call environment,-e . && $(@D)/bin/python -m pip install --quiet --no-deps scikit-image)

.venv/ready: export CMAKE_ARGS = -DNIC_WERROR=ON
.venv/ready: $(NATIVE)
	$(call environment,$(TORCH) -e '.[$(EXTRAS)]')

.venv-compressai/ready: $(NATIVE)
	$(call environment,$(LOWEST) -e '.[$(WITH_COMPRESSAI)]')
