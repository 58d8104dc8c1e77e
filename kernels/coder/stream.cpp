#include "coder/stream.hpp"

#include <algorithm>
#include <cstring>

#include "coder/hash.hpp"
#include "coder/narrow.hpp"

namespace nic {
namespace {

// Runs are worked through in pieces that stay in L1. A piece is whole rounds of lanes.
constexpr size_t kPiece = 2048;
static_assert(kPiece % kMaxLanes == 0);

void fill_channel_indices(uint32_t first, size_t run, size_t at, size_t n, uint16_t* indices) {
  for (size_t done = 0; done < n;) {
    const size_t same = std::min(n - done, run - (at + done) % run);
    std::fill_n(indices + done, same, static_cast<uint16_t>(first + (at + done) / run));
    done += same;
  }
}

uint16_t shifted_table(const Bins& bins, uint32_t index, const Shift& shift) {
  return static_cast<uint16_t>(bins.first + (index - bins.first) * bins.shifts + shift.part());
}

void write_word(std::vector<uint8_t>& out, uint32_t word) {
  out.push_back(static_cast<uint8_t>(word));
  out.push_back(static_cast<uint8_t>(word >> 8));
}

void write_block(std::vector<uint8_t>& out, const std::vector<uint8_t>& block) {
  size_t size = block.size();
  for (; size >= 0x80; size >>= 7) out.push_back(static_cast<uint8_t>(size | 0x80));
  out.push_back(static_cast<uint8_t>(size));
  out.insert(out.end(), block.begin(), block.end());
}

uint16_t word_at(const uint8_t* p) { return static_cast<uint16_t>(p[0] | p[1] << 8); }

struct Reader {
  const uint8_t* at;
  size_t left;

  const uint8_t* take(uint64_t n) {
    if (n > left) throw BadStream("the stream ends before its first symbol");
    left -= static_cast<size_t>(n);
    at += n;
    return at - n;
  }
  uint16_t word() { return word_at(take(2)); }
  std::vector<uint8_t> block() {
    uint64_t size = 0;
    for (int shift = 0; shift < 35; shift += 7) {
      const uint8_t byte = *take(1);
      size |= uint64_t{byte & 0x7Fu} << shift;
      if (byte >= 0x80) continue;
      const uint8_t* p = take(size);
      return {p, p + size};
    }
    throw BadStream("a length in the stream is too long");
  }
};

}  // namespace

Coder::Coder(const Tables& tables, double epsilon, uint32_t seed, int simd)
    : tables_(tables), loops_(widest_loops(simd)), epsilon_(epsilon), sum_(seed) {}

uint32_t Coder::check() const { return symbol_check(sum_, position_); }

void Coder::require(uint32_t first, size_t tables, size_t symbols) const {
  if (first > tables_.size() || tables > tables_.size() - first) {
    throw std::invalid_argument("a run names a table that does not exist");
  }
  if (symbols > kShiftKey - position_) throw std::invalid_argument("too many symbols in a stream");
}

size_t Coder::run_per_channel(uint32_t first, size_t channels, size_t symbols) const {
  require(first, channels, symbols);
  if (channels == 0 || symbols % channels != 0) {
    throw std::invalid_argument("the symbols do not divide among the channels");
  }
  return symbols / channels;
}

void Coder::count(const int32_t* symbols, size_t n) {
  sum_ += loops_.sum(symbols, n, position_);
  position_ += static_cast<uint32_t>(n);
}

uint32_t Coder::resting_state(uint32_t lane) const {
  return kLowestState | (check() >> (lane % 2 * 16) & 0xFFFF);
}

void Encoder::put(const uint16_t* indices, const int32_t* symbols, size_t n) {
  for (size_t i = 0; i < n; ++i) {
    const Table& table = tables_[indices[i]];
    const Entry* entry = table.by_value(symbols[i]);
    if (entry == table.escape()) escapes_.write(table, symbols[i]);
    ranges_.push_back(entry->start | uint32_t{entry->frequency} << 16);
  }
}

void Encoder::put_scaled(const Bins& bins, const float* log_scales, const int32_t* symbols,
                         size_t n) {
  if (bins.components > 1) return put_mixed(bins, log_scales, symbols, n);
  require(bins.first, bins.tables(), n);
  const int32_t margin = 2 * bins.margin(epsilon_);
  const int32_t shift_margin = 2 * Shift::margin(epsilon_, bins.shifts);
  run_starts_.push_back(ranges_.size());
  uint16_t indices[kPiece];
  uint32_t near[kPiece];
  for (size_t at = 0; at < n; at += kPiece) {
    const size_t size = std::min(kPiece, n - at);
    const size_t found = loops_.choose(bins, margin, log_scales + at, size, indices, near);
    for (size_t k = 0; k < found; ++k) {
      parities_.push_back({position_ + near[k], (indices[near[k]] - bins.first) % 2 == 1});
    }
    int32_t shifted[kPiece];
    for (uint32_t i = 0; bins.shifts != 0 && i < size; ++i) {
      const Shift shift(log_scales[n + at + i], bins.shifts);
      if (shift.near_edge(shift_margin))
        parities_.push_back({position_ + i + kShiftKey, shift.odd()});
      indices[i] = shifted_table(bins, indices[i], shift);
      shifted[i] = static_cast<int32_t>(static_cast<uint32_t>(symbols[at + i]) - shift.whole());
    }
    put(indices, bins.shifts != 0 ? shifted : symbols + at, size);
    count(symbols + at, size);
  }
}

void Encoder::put_channels(uint32_t first, size_t channels, const int32_t* symbols, size_t n) {
  const size_t run = run_per_channel(first, channels, n);
  run_starts_.push_back(ranges_.size());
  uint16_t indices[kPiece];
  for (size_t at = 0; at < n; at += kPiece) {
    const size_t size = std::min(kPiece, n - at);
    fill_channel_indices(first, run, at, size, indices);
    put(indices, symbols + at, size);
    count(symbols + at, size);
  }
}

std::vector<uint16_t> Encoder::code(Lanes& lanes) const {
  for (uint32_t lane = 0; lane < lanes.count; ++lane) lanes.states[lane] = resting_state(lane);
  std::vector<uint16_t> words(kEncoderSlack + ranges_.size());
  uint16_t* const top = words.data() + words.size();
  uint16_t* out = top;
  size_t end = ranges_.size();
  for (size_t run = run_starts_.size(); run-- > 0; end = run_starts_[run]) {
    out = loops_.encode(lanes, ranges_.data() + run_starts_[run], end - run_starts_[run], out);
  }
  return {out, top};
}

std::vector<uint8_t> Encoder::finish(uint32_t lane_count) const {
  if (lane_count > kMaxLanes || (lane_count & (lane_count - 1)) != 0) {
    throw std::invalid_argument("lanes must be 1, 2, 4, 8, 16 or 32");
  }
  Lanes lanes;
  lanes.count = lane_count != 0 ? lane_count : kMaxLanes;
  std::vector<uint16_t> words = code(lanes);
  if (lane_count == 0) {
    // A lane wastes about three bytes. Spend twelve bytes and 0.4% of the stream on them.
    const size_t affordable = 4 + (2 * words.size() + kMaxLanes) / 750;
    while (lanes.count > affordable) lanes.count /= 2;
    if (lanes.count != kMaxLanes) words = code(lanes);
  }

  std::vector<uint8_t> out{static_cast<uint8_t>(lanes.count)};
  write_block(out, build_ribbon(parities_));
  write_block(out, escapes_.bytes());
  for (uint32_t lane = 0; lane < lanes.count; ++lane) {
    write_word(out, lanes.states[lane]);
    write_word(out, lanes.states[lane] >> 16);
  }
  for (const uint16_t word : words) write_word(out, word);
  return out;
}

Decoder::Decoder(const Tables& tables, double epsilon, uint32_t seed, int simd,
                 const uint8_t* bytes, size_t size)
    : Coder(tables, epsilon, seed, simd) {
  Reader reader{bytes, size};
  Lanes& lanes = source_.lanes;
  lanes.count = *reader.take(1);
  if (lanes.count == 0 || lanes.count > kMaxLanes || (lanes.count & (lanes.count - 1)) != 0) {
    throw BadStream("the stream has an impossible number of lanes");
  }
  ribbon_ = reader.block();
  source_.escapes = EscapeReader(reader.block());
  for (uint32_t lane = 0; lane < lanes.count; ++lane) {
    lanes.states[lane] = reader.word();
    lanes.states[lane] |= uint32_t{reader.word()} << 16;
    if (lanes.states[lane] < kLowestState) throw BadStream("a lane's state is out of range");
  }
  odd_byte_ = reader.left % 2 != 0;
  source_.size = reader.left / 2;
  source_.words.resize(source_.size + kMaxLanes);
  uint16_t* const words = source_.words.data();
  const uint8_t* const at = reader.at;
  for (size_t i = 0, n = source_.size; i < n; ++i) words[i] = word_at(at + 2 * i);
}

void Decoder::get_scaled(const Bins& bins, const float* log_scales, int32_t* symbols, size_t n) {
  if (bins.components > 1) return get_mixed(bins, log_scales, symbols, n);
  require(bins.first, bins.tables(), n);
  const int32_t margin = bins.margin(epsilon_), shift_margin = Shift::margin(epsilon_, bins.shifts);
  uint16_t indices[kPiece];
  uint32_t near[kPiece];
  for (size_t at = 0; at < n; at += kPiece) {
    const size_t size = std::min(kPiece, n - at);
    const size_t found = loops_.choose(bins, margin, log_scales + at, size, indices, near);
    // A place is at least half a bin from both ends, so there is a bin on each side of its edge.
    for (size_t k = 0; k < found; ++k) {
      const bool odd = read_ribbon(ribbon_, position_ + near[k]);
      const uint32_t bin = bin_with_parity(bins.place(log_scales[at + near[k]]), odd);
      indices[near[k]] = static_cast<uint16_t>(bins.first + bin);
    }
    uint32_t wholes[kPiece];
    for (uint32_t i = 0; bins.shifts != 0 && i < size; ++i) {
      Shift shift(log_scales[n + at + i], bins.shifts);
      if (shift.near_edge(shift_margin)) {
        shift.take_parity(read_ribbon(ribbon_, position_ + i + kShiftKey));
      }
      indices[i] = shifted_table(bins, indices[i], shift);
      wholes[i] = shift.whole();
    }
    source_.upcoming = log_scales + at + size;
    loops_.decode(source_, tables_, indices, size, symbols + at, bins.first);
    for (size_t i = 0; bins.shifts != 0 && i < size; ++i) {
      symbols[at + i] = static_cast<int32_t>(static_cast<uint32_t>(symbols[at + i]) + wholes[i]);
    }
    count(symbols + at, size);
  }
}

void Decoder::get_channels(uint32_t first, size_t channels, int32_t* symbols, size_t n) {
  const size_t run = run_per_channel(first, channels, n);
  uint16_t indices[kPiece];
  for (size_t at = 0; at < n; at += kPiece) {
    const size_t size = std::min(kPiece, n - at);
    fill_channel_indices(first, run, at, size, indices);
    loops_.decode(source_, tables_, indices, size, symbols + at, first);
    count(symbols + at, size);
  }
}

bool Decoder::get_narrow(const Bins& bins, const uint8_t* codes, uint8_t* bytes, int32_t* whole,
                         size_t n) {
  require(bins.first, bins.tables(), n);
  if (bins.shifts != 0 || bins.count > kMaxNarrowBins) {
    throw std::invalid_argument("these bins have no codes");
  }
  const auto top = static_cast<uint8_t>(2 * (bins.count - 1));
  const auto first = static_cast<uint16_t>(bins.first);
  constexpr size_t kStride = 64;
  bool escaped = false;
  for (size_t at = 0; at < n; at += kPiece) {
    const size_t size = std::min(kPiece, n - at);
    uint8_t own[kPiece + kStride];
    uint16_t indices[kPiece];
    int32_t symbols[kPiece];
    for (size_t i = 0; i < size; ++i) {
      own[i] = std::min(codes[at + i], top);
      indices[i] = static_cast<uint16_t>(first + own[i] / 2);
    }
    std::fill_n(own + size, kStride, uint8_t{0});
    for (size_t start = 0; start < size; start += kStride) {
      uint64_t words[kStride / 8], any = 0;
      std::memcpy(words, own + start, kStride);
      for (const uint64_t word : words) any |= word;
      if ((any & 0x0101010101010101) == 0) continue;
      for (auto i = static_cast<uint32_t>(start); i < start + kStride; ++i) {
        if (own[i] % 2 != 0 && read_ribbon(ribbon_, position_ + i) != (own[i] / 2 % 2 != 0))
          ++indices[i];
      }
    }
    loops_.decode(source_, tables_, indices, size, symbols, bins.first);
    count(symbols, size);
    if (narrow(symbols, bytes + at, size)) {
      std::copy_n(symbols, size, whole + at);
      escaped = true;
    }
  }
  return escaped;
}

bool Decoder::finished() const {
  for (uint32_t lane = 0; lane < source_.lanes.count; ++lane) {
    if (source_.lanes.states[lane] != resting_state(lane)) return false;
  }
  return !odd_byte_ && source_.next == source_.size && source_.escapes.used_up();
}

}  // namespace nic
