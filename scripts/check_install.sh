#!/usr/bin/env bash
# Install outside the checkout, with no torch, and code a photo. The wheel is built from the sdist,
# and on Linux is made a manylinux one.
# usage: check_install.sh DEV_PYTHON [wheel] [sdist] [git]
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
python=$(cd "$(dirname "$1")" && pwd)/$(basename "$1")
shift
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
export ORT_DISABLE_TELEMETRY=1

"$python" -m build --outdir dist "$root" >build.log 2>&1 || { cat build.log; exit 1; }
if [ "$(uname)" = Linux ]; then
  mv dist/*.whl .
  PATH=$(dirname "$python"):$PATH auditwheel repair -w dist ./*.whl >build.log 2>&1 || { cat build.log; exit 1; }
fi
(cd dist && du -h ./*)
[ "$(cat dist/*.whl | wc -c)" -lt 22000000 ] || { echo "the wheel is over 22 MB" >&2; exit 1; }
"$python" -c 'from skimage import data; from PIL import Image; Image.fromarray(data.chelsea()).save("photo.png")'

for way in "${@:-wheel}"; do
  case $way in
    wheel) source=$(echo dist/*.whl) ;;
    sdist) source=$(echo dist/*.tar.gz) ;;
    git) source="git+file://$root" ;;
    *) echo "unknown way to install: $way" >&2; exit 2 ;;
  esac
  "$python" -m venv "$way"
  [ "$way" = wheel ] && path=$work/$way/bin || path=$PATH  # A wheel gets no compiler.
  PATH=$path "$way/bin/python" -m pip install --quiet "$source" pytest hypothesis
  "$way/bin/pytest" -q -p no:cacheprovider "$root/tests/runtime/test_system.py"
  "$way/bin/nicrun" encode photo.png -o file.bin --force
  "$way/bin/nicrun" decode file.bin --force
  "$way/bin/python" - <<'PYTHON'
from importlib.util import find_spec
import numpy as np
from PIL import Image
assert find_spec("torch") is None
a, b = (np.asarray(Image.open(name), float) for name in ("photo.png", "file.png"))
assert np.mean((a - b) ** 2) < 50
PYTHON
  ("$way/bin/nicexport" --list 2>&1 || true) | grep -F "[export]"
  ("$way/bin/nictrain" tcm --data . -o run 2>&1 || true) | grep -F "[train]"
  echo "installed from the $way: OK"
done
