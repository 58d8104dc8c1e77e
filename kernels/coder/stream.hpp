// One tile's coded stream: the guard, the escapes, the lanes' states and the words.
// docs/format.md gives its bytes. Symbols go in and come out in runs, in the same order.
#pragma once

#include <cstddef>
#include <cstdint>
#include <stdexcept>
#include <vector>

#include "coder/rans.hpp"

namespace nic {

// The bytes cannot be the start of a stream.
struct BadStream : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// What both directions keep: the position, and the check on the symbols so far.
class Coder {
 public:
  uint32_t check() const;
  // For the runs that follow.
  void set_epsilon(double epsilon) { epsilon_ = epsilon; }

 protected:
  // The seed enters the check, which so covers the file's header too. `simd` is the most bits that
  // the loops' registers may have.
  Coder(const Tables& tables, double epsilon, uint32_t seed, int simd);
  void require(uint32_t first, size_t tables, size_t symbols) const;
  size_t run_per_channel(uint32_t first, size_t channels, size_t symbols) const;
  void count(const int32_t* symbols, size_t n);
  void count_mixed(const Bins& bins, const int32_t* symbols, size_t n);
  // Where the encoder starts a lane, and the decoder must end it. This carries the final check
  // in bits that would be wasted otherwise.
  uint32_t resting_state(uint32_t lane) const;

  const Tables& tables_;
  const Loops& loops_;
  double epsilon_;
  uint32_t position_ = 0, sum_;
};

class Encoder : public Coder {
 public:
  Encoder(const Tables& tables, double epsilon, uint32_t seed, int simd)
      : Coder(tables, epsilon, seed, simd) {}

  // Each symbol takes the table that its log(scale) falls in. Where the bins have shifts, the n
  // means follow the n scales. A mixture has n values for each of `Bins::guides`.
  void put_scaled(const Bins& bins, const float* log_scales, const int32_t* symbols, size_t n);
  // The symbols are `channels` equal parts, which take tables first, first + 1, ...
  void put_channels(uint32_t first, size_t channels, const int32_t* symbols, size_t n);
  // With lanes = 0, takes as many lanes as the stream's size can pay for.
  std::vector<uint8_t> finish(uint32_t lanes) const;

 private:
  void put(const uint16_t* indices, const int32_t* symbols, size_t n);
  void put_mixed(const Bins& bins, const float* guide, const int32_t* symbols, size_t n);
  std::vector<uint16_t> code(Lanes& lanes) const;

  std::vector<Range> ranges_;
  std::vector<size_t> run_starts_;
  std::vector<Parity> parities_;
  EscapeWriter escapes_;
};

class Decoder : public Coder {
 public:
  // The bytes may stop anywhere after the states. They are copied.
  Decoder(const Tables& tables, double epsilon, uint32_t seed, int simd, const uint8_t* bytes,
          size_t size);

  void get_scaled(const Bins& bins, const float* log_scales, int32_t* symbols, size_t n);
  void get_channels(uint32_t first, size_t channels, int32_t* symbols, size_t n);
  // As get_scaled and then narrow, from the codes of narrow.hpp. `whole` is written only around a
  // symbol that fits no byte. Returns whether there was one.
  bool get_narrow(const Bins& bins, const uint8_t* codes, uint8_t* bytes, int32_t* whole, size_t n);
  // Whether more words were needed than there are.
  bool exhausted() const { return source_.next > source_.size; }
  // Whether every byte was used, and the symbols are the encoder's.
  bool finished() const;

 private:
  void get_mixed(const Bins& bins, const float* guide, int32_t* symbols, size_t n);

  Source source_;
  std::vector<uint8_t> ribbon_;
  bool odd_byte_;
};

}  // namespace nic
