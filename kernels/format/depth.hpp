// What the codes of a picture stand for, if its samples have more than 8 bits.
#pragma once

#include "base/bytes.hpp"

namespace nic {

struct Depth {
  enum Tone { kAsItIs, kLinear, kPq, kHlg };  // How it is shown in 8 bits.
  static constexpr int kRawFloat = 32;

  explicit Depth(Bytes part);

  // Besides the picture itself, which has each code's highest byte.
  size_t planes() const { return static_cast<size_t>((code_bits - 1) / 8); }
  // For a code from 0 to 1.
  double sample(double code) const;
  // From a pixel's samples to 0...255. Gray has one colour.
  void show(float* pixel, int colours, bool alpha) const;

  bool is_uint16;               // Samples of any other type are given as floats.
  int code_bits;                // Of a lossless picture: 8 to 16, or a float's own.
  uint8_t primaries, transfer;  // By the numbers of ITU-T H.273, or 0.
  Tone tone;
  float black, white, opaque;  // As samples.
  std::vector<float> knots;    // The samples of evenly spaced codes.
};

}  // namespace nic
