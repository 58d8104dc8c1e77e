#include "codec/request.hpp"

#include "codec/layering.hpp"

namespace nic {
namespace {

constexpr double kNearEnough = 0.98, kAim = 0.992;  // Fractions of the limit.
constexpr double kUsualSlope = 2.6 / kTopQuality;   // Of log(size). It only sets the second try.
constexpr int kMaxPasses = 20;

Error too_few(uint64_t limit, const std::string& rest) {
  return {NIC_TOO_FEW_BYTES, with_commas(limit) + " bytes is too few" + rest};
}

// The secant method on log(size), kept between what is known to fit and known not to.
Data fit(const std::function<Data(int)>& at, uint64_t limit, double pixels) {
  const auto most = static_cast<double>(limit);
  int fits = -1, too_big = kTopQuality + 1, quality = kTopQuality / 2, last = 0;
  double slope = kUsualSlope, size = 0, last_size = 0;
  Data best;
  for (int attempt = 0; attempt < kMaxPasses; ++attempt) {
    Data data = at(quality);
    size = static_cast<double>(data.size());
    (size <= most ? fits : too_big) = quality;
    if (size <= most && data.size() > best.size()) best = std::move(data);
    if (static_cast<double>(best.size()) >= kNearEnough * most || too_big - fits == 1) break;
    if (attempt != 0) slope = std::max(std::log(size / last_size) / (quality - last), slope / 16);
    last = quality;
    last_size = size;
    const double aimed = quality + std::nearbyint(std::log(kAim * most / size) / slope);
    const auto guess = static_cast<int>(std::clamp<double>(aimed, 0, kTopQuality));
    quality = attempt >= 4 && best.empty()                     ? 0
              : attempt < 6 && fits < guess && guess < too_big ? guess
                                                               : (fits + too_big) / 2;
  }
  if (!best.empty()) return best;
  const auto rate = static_cast<uint64_t>(8e4 * size / pixels + 0.5);  // In ten-thousandths.
  throw too_few(limit, ": the smallest possible size for this picture is " +
                           std::to_string(static_cast<uint64_t>(size)) + " bytes (" +
                           std::to_string(rate / 10000) + "." +
                           std::to_string(10000 + rate % 10000).substr(1) + " bpp), at quality 0");
}

}  // namespace

Data encode(Context& context, const Model* model, Device* device, const LosslessWriter& picture,
            const Request& request) {
  const Picture& source = picture.source;
  const uint64_t limit = request.max_bytes;
  check_size(static_cast<uint64_t>(source.width), static_cast<uint64_t>(source.height),
             request.exactness == NIC_LOSSLESS, request.max_pixels, NIC_BAD_ARGUMENT);
  if (request.exactness == NIC_LOSSLESS) {
    if (auto exact = picture.file(limit != 0 ? limit : UINT64_MAX)) return std::move(*exact);
    throw too_few(limit, " for a lossless file of this picture");
  }
  if (!model || !device) throw Error(NIC_BAD_ARGUMENT, "only a lossless file needs no model");
  if (model->analysis && model->analysis->gray && !source.is_gray())
    throw Error(NIC_UNSUPPORTED, "this model codes only gray, and the picture has colour");
  const bool may_be_exact = request.exactness == NIC_LOSSLESS_IF_SMALLER;
  std::optional<Data> exact;
  if (limit != 0 && may_be_exact && (exact = picture.file_if_within(limit)))
    return std::move(*exact);
  const Layering encoding(*model, picture, request);
  const auto at = [&](int quality) { return encoding.at(context, *device, quality); };
  const bool has_rates = model->low != model->high;
  if (limit != 0 && has_rates) return fit(at, limit, 1.0 * source.width * source.height);
  Data data = at(has_rates ? request.quality : 0);
  if (limit != 0 && data.size() > limit)
    throw too_few(limit, " for this model, which has one rate");
  if (limit == 0 && may_be_exact) exact = picture.file_if_within(data.size());
  return exact ? std::move(*exact) : std::move(data);
}

}  // namespace nic
