// Every row operator. Each instruction set includes this once, inside a namespace of its own.
#include "rows/operators/arithmetic.hpp"
#include "rows/operators/arrays.hpp"
#include "rows/operators/attention.hpp"
#include "rows/operators/byte_convolution.hpp"
#include "rows/operators/convolution.hpp"
#include "rows/operators/depthwise.hpp"
#include "rows/operators/gate.hpp"
#include "rows/operators/mean.hpp"
#include "rows/operators/moves.hpp"
#include "rows/operators/narrow.hpp"
#include "rows/operators/normalise.hpp"

// An operator's place here is its number in the format, so add to the end.
// clang-format off
#define NIC_OPERATORS(X)                                    \
  X(Input) X(Output) X(Pixels) X(Constant)                  \
  X(Window) X(Concat) X(Shuffle) X(Unshuffle)               \
  X(Conv) X(Depthwise) X(Narrow) X(NarrowConv)              \
  X(Add) X(Multiply) X(Divide)                              \
  X(Abs) X(Log) X(Exp) X(Round) X(Clip)                     \
  X(Leaky) X(Root) X(Sigmoid) X(Gelu) X(Cos) X(Sin)         \
  X(Normalise) X(Attention) X(Pick) X(Mean)                 \
  X(Gate) X(ByteConv)
// clang-format on
