// Compiles a stretch of a file for instructions that the rest of the build may not assume.
#pragma once

#include "rows/instruction_sets.hpp"

#define NIC_PRAGMA(text) _Pragma(#text)
#ifdef __clang__
#define NIC_BEGIN_TARGET(features) \
  NIC_PRAGMA(clang attribute push(__attribute__((target(features))), apply_to = function))
#define NIC_END_TARGET NIC_PRAGMA(clang attribute pop)
#else
#define NIC_BEGIN_TARGET(features) NIC_PRAGMA(GCC push_options) NIC_PRAGMA(GCC target(features))
#define NIC_END_TARGET NIC_PRAGMA(GCC pop_options)
#endif

#define NIC_REGISTERS(width)                                    \
  constexpr int kWidth = width;                                 \
  typedef float Floats __attribute__((vector_size(4 * width))); \
  typedef int32_t Ints __attribute__((vector_size(4 * width)))
