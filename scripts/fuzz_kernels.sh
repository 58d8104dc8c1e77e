#!/usr/bin/env bash
# libFuzzer on the kernels, with ASan and UBSan. Needs clang. usage: fuzz_kernels.sh SECONDS
set -euo pipefail
cd "$(dirname "$0")/.."
mkdir -p build/fuzz/corpus
clang++ -std=c++17 -O1 -g -Wall -Wextra -Werror -Ikernels \
  -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all \
  kernels/{guard,rans_avx2,rans_plain,stream,tables}.cpp tests/kernels/fuzz_stream.cpp \
  -o build/fuzz/stream
cd build/fuzz
./stream corpus -seed=1 -max_total_time="$1" -max_len=2048 -len_control=0 -timeout=20 >log 2>&1 ||
  { tail -n 60 log; exit 1; }
grep -E 'DONE|^Done' log
