#!/usr/bin/env bash
# Decode files made on x86-64 with the aarch64 wheels and the plain coder, under qemu-user, and the
# other way round. For Debian 12 on x86-64, as root, after `make test`.
# usage: check_aarch64.sh [IMAGE...]    Emulation takes about a minute for each 768x512 pass.
set -euo pipefail
cd "$(dirname "$0")/.."
export ORT_DISABLE_TELEMETRY=1
python=$PWD/.venv/bin/python work=$PWD/build/aarch64
root=$work/root site=$work/site
mkdir -p "$work"/apt/{lists/partial,cache/archives/partial} "$work/files"
apt-get install -y -qq --no-install-recommends qemu-user g++-aarch64-linux-gnu >/dev/null

if [ ! -d "$root" ]; then  # Debian's Python, unpacked and not installed.
  touch "$work/apt/status"
  apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User=root
    -o Dir::State::Lists="$work/apt/lists" -o Dir::State::Status="$work/apt/status"
    -o Dir::Cache="$work/apt/cache")
  "${apt[@]}" update
  "${apt[@]}" install -y --download-only --no-install-recommends python3.11 libpython3.11-dev libstdc++6
  for package in "$work"/apt/cache/archives/*.deb; do dpkg-deb -x "$package" "$root"; done
  "$python" -m pip install --quiet --target "$site" --only-binary :all: --python-version 3.11 \
    --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 numpy pillow onnxruntime nanobind
fi

# qemu shows the guest the host's /proc/cpuinfo, on which ONNX Runtime crashes as it is imported.
mkdir -p "$root/proc"
for ((core = 0; core < $(nproc --all); core++)); do
  printf '%s\t: %s\n' processor $core Features "fp asimd" "CPU implementer" 0x41 \
    "CPU architecture" 8 "CPU variant" 0x0 "CPU part" 0xd08 "CPU revision" 3
  echo
done >"$root/proc/cpuinfo"

rm -rf "$site/nicrun" && cp -r runtime/nicrun "$site"
aarch64-linux-gnu-g++ -std=c++17 -O2 -shared -fPIC -fvisibility=hidden -fno-strict-aliasing \
  -I"$root/usr/include/python3.11" -idirafter "$root/usr/include" \
  -I"$site/nanobind/include" -I"$site/nanobind/ext/robin_map/include" \
  kernels/*.cpp kernels/*/*.cpp -pthread "$site/nanobind/src/nb_combined.cpp" -o "$site/nicrun/_kernels.so"

arm() { PYTHONPATH=$site qemu-aarch64 -cpu cortex-a72 -L "$root" "$root/usr/bin/python3.11" -m nicrun "$@"; }
x86() { "$python" -m nicrun "$@"; }
[ $# -gt 0 ] || set -- runtime/nicrun/golden/*/high.best.webp
for image in "$@"; do
  for encoder in x86 arm; do
    $encoder encode "$image" --quality 90 -o "$work/files/a.nic" --force --quiet --threads 1
    for decoder in x86 arm; do
      $decoder decode "$work/files/a.nic" -o "$work/files/$decoder.png" --force --quiet --threads 1
    done
    "$python" - "$work"/files/{x86,arm}.png "$image, encoded on $encoder" <<'PYTHON'
import sys, numpy as np
from PIL import Image
gap = np.abs(np.asarray(Image.open(sys.argv[1]), int) - np.asarray(Image.open(sys.argv[2]))).max()
print(f"{sys.argv[3]}: same symbols, pixels within {gap}")
sys.exit(int(gap > 1))
PYTHON
  done
done
