#!/usr/bin/env bash
# Cross-compile for Windows with MinGW, and run under Wine: the kernel checker, the commands' tests, and
# the tests of the system in conda-forge's Python. For Debian on x86-64, after `make test`.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$PWD/build/windows
root=$work/root
export WINEDEBUG=-all WINEDLLOVERRIDES="mscoree,mshtml=" LC_ALL=C.UTF-8
export WINEPATH=$root/Library/bin

if [ ! -e "$root/ready" ]; then
  micromamba create -y -q -p "$root" --platform win-64 -c conda-forge python=3.11 libwebp-base libpng >/dev/null
  # Wine 8 lacks functions of the C library that numpy 2 calls.
  .venv/bin/pip install --quiet --no-compile --no-warn-conflicts --target "$root/Lib/site-packages" --upgrade \
    --platform win_amd64 --python-version 3.11 --only-binary :all: \
    "numpy<2" pillow onnxruntime tifffile msgspec pytest colorama hypothesis
  touch "$root/ready"
fi

mingw=/usr/x86_64-w64-mingw32
cmake -S . -B "$work" -DCMAKE_SYSTEM_NAME=Windows -DCMAKE_CXX_COMPILER=x86_64-w64-mingw32-g++-posix \
  -DNIC_WERROR=ON -DNIC_PYTHON=OFF \
  -DZLIB_INCLUDE_DIR=$mingw/include -DZLIB_LIBRARY=$mingw/lib/libz.a \
  -DWEBP_INCLUDE_DIR="$root/Library/include" -DWEBP_LIBRARY="$root/Library/lib/libwebp.lib" \
  -DPNG_PNG_INCLUDE_DIR="$root/Library/include/libpng16" -DPNG_LIBRARY="$root/Library/lib/libpng16.lib" \
  >/dev/null
cmake --build "$work" --parallel "$(nproc)" --target nic nicdec nicenc check_kernels >/dev/null

.venv/bin/pip install --quiet --upgrade --target "$work/tools" nanobind
cmake "$work" -DNIC_PYTHON=ON -Dnanobind_DIR="$work/tools/nanobind/cmake" \
  -DPython_EXECUTABLE="$PWD/.venv/bin/python" -DPython_INCLUDE_DIR="$root/include" \
  -DPython_LIBRARY="$root/libs/python311.lib" >/dev/null
cmake --build "$work" --parallel "$(nproc)" --target _kernels >/dev/null
package=$root/Lib/site-packages/nicrun
rm -rf "$package"
cp -r runtime/nicrun "$package"
cp -r models "$package"
cp "$work"/_kernels.* "$package/_kernels.pyd"

WINEPREFIX=$(mktemp -d)  # Outside the checkout, as it holds a link to the root.
export WINEPREFIX
trap 'wineserver --kill; wineserver --wait; rm -rf "$WINEPREFIX"' EXIT
# Wine needs some fixed addresses, which Debian's build does not reserve, so a random heap may take one.
wine="setarch -R wine"
wineserver --persistent
$wine wineboot --init >/dev/null 2>&1
NIC_TEST_BUILD=$work NIC_TEST_EMULATOR=$wine .venv/bin/pytest -q -m native tests/native
# Under Wine, Python does not start if its output is a file.
ORT_DISABLE_TELEMETRY=1 WINEDEBUG=fixme-all $wine "$root/python.exe" -m pytest -q -p no:cacheprovider \
  tests/runtime/test_system.py </dev/null 2>&1 | cat
