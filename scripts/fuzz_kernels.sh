#!/usr/bin/env bash
# libFuzzer on the coder and on row programs, side by side, with ASan and UBSan. Needs clang.
# usage: fuzz_kernels.sh SECONDS
set -euo pipefail
cd "$(dirname "$0")/.."

fuzz() { # TARGET SECONDS FOLDER
  local folder=build/fuzz/$1 sources
  mapfile -t sources < <(find "kernels/$3" -name '*.cpp' ! -name bindings.cpp)
  mkdir -p "$folder/corpus"
  clang++ -std=c++17 -O1 -g -Wall -Wextra -Werror -Ikernels \
    -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all \
    "${sources[@]}" "tests/kernels/fuzz_$1.cpp" -o "$folder/fuzz"
  cd "$folder"
  ./fuzz corpus -seed=1 -max_total_time="$2" -max_len=2048 -len_control=0 -timeout=20 >log 2>&1 ||
    { tail -n 60 log; exit 1; }
  echo "$1: $(grep -E '^Done' log)"
}

fuzz stream "$1" coder &
stream=$!
fuzz rows "$1" rows &
rows=$!
status=0
wait $stream || status=1
wait $rows || status=1
exit $status
