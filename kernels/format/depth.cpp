#include "format/depth.hpp"

#include <algorithm>
#include <array>
#include <cmath>

namespace nic {
namespace {

// HDR's paper white, and the share of it that keeps its brightness.
constexpr double kWhiteNits = 203;
constexpr float kKnee = 0.6f;

float within_one(float value) { return value > 0 ? std::min(value, 1.0f) : 0; }

// A curve over 0...1, as a table.
class Curve {
 public:
  explicit Curve(double (*exact)(double)) {
    for (size_t i = 0; i < values_.size(); ++i)
      values_[i] = static_cast<float>(exact(std::min(static_cast<double>(i) / kSteps, 1.0)));
  }
  float operator()(float x) const {
    const float place = within_one(x) * kSteps;
    const auto i = static_cast<size_t>(place);
    return values_[i] + (place - static_cast<float>(i)) * (values_[i + 1] - values_[i]);
  }

 private:
  static constexpr int kSteps = 4096;
  std::array<float, kSteps + 2> values_;
};

// These two are of ITU-R BT.2100.
double light_of_pq(double signal) {
  const double root = std::pow(signal, 1 / 78.84375);
  const double ratio = std::max(root - 0.8359375, 0.0) / (18.8515625 - 18.6875 * root);
  return 10000 / kWhiteNits * std::pow(ratio, 1 / 0.1593017578125);
}

double scene_of_hlg(double signal) {
  if (signal <= 0.5) return signal * signal / 3;
  return (std::exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12;
}

double srgb_of(double light) {
  return light <= 0.0031308 ? 12.92 * light : 1.055 * std::pow(light, 1 / 2.4) - 0.055;
}

// From the signal to light that fits a screen.
void tone_map(Depth::Tone tone, float* rgb, int colours) {
  static const Curve pq(light_of_pq), hlg(scene_of_hlg);
  for (int c = 0; c < colours; ++c) rgb[c] = (tone == Depth::kPq ? pq : hlg)(rgb[c]);
  float gain = 1;
  if (tone == Depth::kHlg) {  // Its gamma of 1.2, for 1000 nits, is on the luminance.
    const float luminance =
        colours == 1 ? rgb[0] : 0.2627f * rgb[0] + 0.678f * rgb[1] + 0.0593f * rgb[2];
    gain = static_cast<float>(1000 / kWhiteNits) * std::pow(luminance, 0.2f);
  }
  // By the brightest channel, which keeps the hue.
  if (const float peak = gain * *std::max_element(rgb, rgb + colours); peak > kKnee)
    gain *= (kKnee + (1 - kKnee) * (peak - kKnee) / (peak + 1 - 2 * kKnee)) / peak;
  for (int c = 0; c < colours; ++c) rgb[c] *= gain;
}

}  // namespace

Depth::Depth(Bytes part) {
  try {
    Words words(part);
    is_uint16 = words.number(0, 6) == 0;
    const Bytes space = words.bytes(4);  // The rest of these are for writers of other formats.
    primaries = space.data[1], transfer = space.data[2];
    code_bits = words.number(8, kRawFloat);
    tone = static_cast<Tone>(words.number(kAsItIs, kHlg));
    for (float* value : {&black, &white, &opaque}) *value = words.one<float>();
    knots = words.many<float>(words.number(2, 4097));
    const auto is_finite = [](float value) { return std::isfinite(value); };
    require(std::all_of(knots.begin(), knots.end(), is_finite) && is_finite(white - black) &&
                black != white && opaque > 0 && is_finite(opaque) &&
                (code_bits <= 16 || code_bits == kRawFloat),
            "a number is out of range");
  } catch (const Error&) {
    throw Error(NIC_DAMAGED, "the file is malformed: its samples are not described rightly");
  }
}

double Depth::sample(double code) const {
  const double place = std::clamp(code, 0.0, 1.0) * static_cast<double>(knots.size() - 1);
  const size_t i = std::min(static_cast<size_t>(place), knots.size() - 2);
  return knots[i] + (place - static_cast<double>(i)) * (double{knots[i + 1]} - knots[i]);
}

void Depth::show(float* pixel, int colours, bool alpha) const {
  for (int c = 0; c < colours; ++c) pixel[c] = within_one((pixel[c] - black) / (white - black));
  if (tone == kPq || tone == kHlg) tone_map(tone, pixel, colours);
  static const Curve srgb(srgb_of);
  for (int c = 0; c < colours; ++c) pixel[c] = 255 * (tone == kAsItIs ? pixel[c] : srgb(pixel[c]));
  if (alpha) pixel[colours] = 255 * within_one(pixel[colours] / opaque);
}

}  // namespace nic
