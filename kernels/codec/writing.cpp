#include "codec/writing.hpp"

namespace nic {
namespace {

// Whether any is at least that large, or is no number. On their bits, so that the loop is SIMD.
bool any_reaches(const float* values, size_t count, int32_t bound) {
  int32_t below = -1;
  for (size_t i = 0; i < count; ++i) {
    int32_t bits;
    std::memcpy(&bits, values + i, 4);
    below &= (bits & INT32_MAX) - bound;
  }
  return below >= 0;
}

constexpr int32_t kTwoTo22 = 0x4A800000, kTwoTo31 = 0x4F000000, kNotANumber = 0x7F800001;

[[noreturn]] void overflow() {
  throw Error(NIC_BAD_MODEL, "the model overflows on this picture; its weights may be damaged");
}

}  // namespace

void round_all(const float* values, size_t count, int32_t* to) {
  if (!any_reaches(values, count, kTwoTo22)) {
    constexpr float kNoFraction = 0x1.8p23f;
    for (size_t i = 0; i < count; ++i)
      to[i] = static_cast<int32_t>(values[i] + kNoFraction - kNoFraction);
    return;
  }
  if (any_reaches(values, count, kTwoTo31)) overflow();
  for (size_t i = 0; i < count; ++i) to[i] = static_cast<int32_t>(std::nearbyint(values[i]));
}

void Writing::exchange(const Run& run) {
  const Stage& stage = model_.stages[run.stage];
  const size_t count = run.shape.values();
  const size_t guides = stage.bins ? count * static_cast<size_t>(stage.bins->guides()) : 0;
  hook_ ? hook_(run) : round_all(run.target, count, run.symbols);
  if (any_reaches(run.guide, guides, kNotANumber)) overflow();
  int32_t any = 0;
  for (size_t i = 0; i < count; ++i) any |= run.symbols[i];
  if (any == 0 && run.stage != latest_) {
    if (run.stage + 1 < model_.stages.size() || stage.wavefront)
      waiting_.push_back({run.stage, run.shape, {run.guide, run.guide + guides}});
    return;
  }
  for (const Zeros& zeros : std::exchange(waiting_, {})) {
    put(zeros.stage, zeros.shape, zeros.guide.data(),
        std::vector<int32_t>(zeros.shape.values()).data());
  }
  put(run.stage, run.shape, run.guide, run.symbols);
}

void Writing::put(size_t index, rows::Shape shape, const float* guide, const int32_t* symbols) {
  if (std::exchange(latest_, index) != index) {
    checks_.push_back(static_cast<uint8_t>(coder_.check()));
    checks_.push_back(static_cast<uint8_t>(coder_.check() >> 8));
  }
  const Stage& stage = model_.stages[index];
  coder_.set_epsilon(epsilons_[index]);
  if (stage.bins) return coder_.put_scaled(*stage.bins, guide, symbols, shape.values());
  coder_.put_channels(model_.first_table(stage, lambda_), static_cast<size_t>(shape.channels),
                      symbols, shape.values());
}

Data Writing::finish() const {
  Data tile{static_cast<uint8_t>(model_.stages.size() - 1 - latest_)};
  for (const Data& part : {checks_, coder_.finish(0)})
    tile.insert(tile.end(), part.begin(), part.end());
  return tile;
}

}  // namespace nic
