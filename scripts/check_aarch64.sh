#!/usr/bin/env bash
# Cross-compile the commands and the kernel checker for aarch64, and run their tests under qemu-user.
# For Debian on x86-64, after `make test`.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$PWD/build/aarch64
root=$work/root
mkdir -p "$work"/apt/{lists/partial,cache/archives/partial}

if [ ! -d "$root" ]; then  # Debian's libraries, unpacked and not installed.
  touch "$work/apt/status"
  apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User=root
    -o Dir::State::Lists="$work/apt/lists" -o Dir::State::Status="$work/apt/status"
    -o Dir::Cache="$work/apt/cache")
  "${apt[@]}" update
  (cd "$work/apt" && "${apt[@]}" download zlib1g-dev libwebp-dev libpng-dev)
  for package in "$work"/apt/*.deb; do dpkg-deb -x "$package" "$root"; done
fi

libraries=$root/usr/lib/aarch64-linux-gnu
cmake -S . -B "$work" -DCMAKE_SYSTEM_NAME=Linux -DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++ \
  -DNIC_WERROR=ON -DCMAKE_EXE_LINKER_FLAGS=-static \
  -DZLIB_INCLUDE_DIR="$root/usr/include" -DZLIB_LIBRARY="$libraries/libz.a" \
  -DWEBP_INCLUDE_DIR="$root/usr/include" -DWEBP_LIBRARY="$libraries/libwebp.a" \
  -DPNG_PNG_INCLUDE_DIR="$root/usr/include" -DPNG_LIBRARY="$libraries/libpng16.a" >/dev/null
cmake --build "$work" --parallel "$(nproc)" --target nicdec nicenc check_kernels >/dev/null

NIC_TEST_BUILD=$work NIC_TEST_EMULATOR="qemu-aarch64 -cpu cortex-a72" \
  .venv/bin/pytest -q -m native tests/native
