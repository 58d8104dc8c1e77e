#!/usr/bin/env bash
# libFuzzer with ASan and UBSan on the coder, row programs, files, models and the encoder, and then
# the threads under TSan. Needs clang.
# usage: fuzz_kernels.sh SECONDS    For each target.
set -euo pipefail
cd "$(dirname "$0")/.."
seconds=$1 model=eaddcac3fe5b9a37
golden=$PWD/runtime/nicrun/golden/$model
export NIC_FUZZ_WITH=$PWD/models/$model.nicm NIC_FUZZ_FILE=$golden/gray-alpha.nic

library() { # FOLDER FLAGS
  cmake -S . -B "$1" -DCMAKE_CXX_COMPILER=clang++ -DCMAKE_BUILD_TYPE=None \
    -DCMAKE_CXX_FLAGS="$2 -DNIC_UNROLLED=" >/dev/null
  cmake --build "$1" --target nic_static --parallel "$(nproc)" >/dev/null
}

program() { # FOLDER FLAGS NAME SOURCE...
  # shellcheck disable=SC2086
  clang++ -std=c++17 -Wall -Wextra -Werror -Ikernels -Ikernels/include $2 "${@:4}" \
    "$1/libnic_static.a" -lwebp -lz -o "$1/$3"
}

fuzz() { # TARGET [SOURCE...]
  local corpus=build/fuzz/$1.corpus log=build/fuzz/$1.log
  program build/fuzz "$checked -fsanitize=fuzzer" "$1" "tests/kernels/fuzz_$1.cpp" "${@:2}"
  mkdir -p "$corpus"
  if [ "$1" = file ]; then cp "$golden"/*.nic tests/data/*/*.nic "$corpus"; fi
  "build/fuzz/$1" "$corpus" -seed=1 -max_total_time="$seconds" -max_len=4096 -len_control=0 \
    -timeout=60 -artifact_prefix=build/fuzz/ >"$log" 2>&1 || { tail -n 60 "$log"; exit 1; }
  echo "$1: $(grep -E '^Done' "$log")"
}

checked="-O1 -gline-tables-only -fsanitize=address,undefined -fno-sanitize-recover=all"
library build/fuzz "$checked -fsanitize=fuzzer-no-link"
(fuzz stream; fuzz file; fuzz encode) &
first=$!
(fuzz rows kernels/tools/random_programs.cpp; fuzz model) &
second=$! status=0
wait $first || status=1
wait $second || status=1
[ $status = 0 ]

racing="-O1 -gline-tables-only -fsanitize=thread"
library build/threads "$racing"
program build/threads "$racing" threads tests/kernels/threads.cpp
# TSan cannot lay out its memory under the address randomisation of newer kernels.
setarch "$(uname -m)" -R build/threads/threads "$NIC_FUZZ_WITH" "$golden"/*.nic
