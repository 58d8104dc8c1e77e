#include "format/album.hpp"

#include <algorithm>

#include "format/fields.hpp"

namespace nic {
namespace {

constexpr uint8_t kStart[] = {0x89, 'N', 'I', 'C', 3, 0x80};
constexpr uint64_t kLeastPixels = 64 * 64;  // What each of several frames counts as.
constexpr uint64_t kMaxParts = 1 << 20;

bool is_album(Bytes bytes) {
  return bytes.size >= sizeof kStart && std::memcmp(bytes.data, kStart, sizeof kStart) == 0;
}

struct List {
  List(Bytes bytes, bool partial) {
    Reader reader{bytes.after(sizeof kStart)};
    try {
      const uint64_t count = reader.number();
      if (count > kMaxParts) malformed("the file may be damaged: it has too many parts");
      while (parts.size() < count) {
        const uint8_t kind = reader.byte();
        const uint64_t size = reader.number();
        if (size > reader.rest.size && kind == kFramePart && frames() == 0)
          parts.push_back({kind, reader.rest});  // The start of a picture shows something.
        parts.push_back({kind, reader.take(size)});
      }
      reader.take(4);
    } catch (const Ended&) {
      if (sealed(bytes)) malformed("the file is malformed: it has fewer parts than it says");
      if (frames() == 0)
        throw Error(NIC_CUT_SHORT, "the file ends inside its header: it was cut short");
      if (!partial) ended_early();
      complete = false;
      return;
    }
    if (reader.rest.size != 0) malformed("the file is damaged: it has stray bytes after its end");
    if (!sealed(bytes))
      malformed("the file is damaged: its checksum does not match; get a fresh copy");
  }
  size_t frames() const {
    return static_cast<size_t>(std::count_if(parts.begin(), parts.end(),
                                             [](const Part& p) { return p.kind == kFramePart; }));
  }

  std::vector<Part> parts;
  bool complete = true;
};

void check_planes(const Frame& frame) {
  const size_t most = !frame.depth ? 0 : frame.lossless ? frame.depth->planes() : frame.alpha;
  const auto fits = [&](const File& plane) {
    return plane.lossless && plane.width == frame.width && plane.height == frame.height &&
           plane.channels() == (frame.lossless ? frame.channels() : 1);
  };
  if (frame.planes.size() > most ||
      (frame.complete && frame.lossless && frame.planes.size() < most) ||
      !std::all_of(frame.planes.begin(), frame.planes.end(), fits) || frame.bands != 0)
    malformed("the file is malformed: its parts do not fit its picture");
}

Frame frame_in(Bytes bytes, uint64_t max_pixels, bool partial) {
  if (!is_album(bytes)) return {File(bytes, max_pixels, partial), bytes};
  const List list(bytes, partial);
  if (list.frames() != 1) malformed("the file is malformed: a frame must have one picture");
  const auto picture = std::find_if(list.parts.begin(), list.parts.end(),
                                    [](const Part& p) { return p.kind == kFramePart; });
  Frame frame{File(picture->content, max_pixels, !list.complete), bytes};
  frame.complete &= list.complete;
  for (const Part& part : list.parts) {
    if (part.kind == kDepthPart) frame.depth.emplace(part.content);
    if (part.kind == kPlanePart) frame.planes.emplace_back(part.content, max_pixels, false);
    if (part.kind != kFramePart && part.kind != kPlanePart) frame.parts.push_back(part);
  }
  check_planes(frame);
  return frame;
}

}  // namespace

Album::Album(Bytes bytes, uint64_t max_pixels, bool partial) {
  const auto list =
      is_album(bytes) ? std::optional<List>(std::in_place, bytes, partial) : std::nullopt;
  const auto is_of_several = [](const Part& p) {
    return p.kind == kTimingPart || (p.kind == kFramePart && is_album(p.content));
  };
  if (!list ||
      (list->frames() < 2 && std::none_of(list->parts.begin(), list->parts.end(), is_of_several))) {
    frames.push_back(frame_in(bytes, max_pixels, partial));
    complete = frames[0].complete;
    return;
  }
  complete = list->complete;
  uint64_t pixels = 0;
  Bytes timing;
  for (const Part& part : list->parts) {
    if (part.kind == kTimingPart) timing = part.content;
    if (part.kind != kFramePart) continue;
    const File& file = frames.emplace_back(frame_in(part.content, max_pixels, !complete));
    const uint64_t least = file.lossless ? 1 : 64;
    pixels +=
        std::max(std::max<uint64_t>(file.width, least) * std::max<uint64_t>(file.height, least),
                 kLeastPixels);
    if (file.bands != 0) malformed("the file is malformed: its parts do not fit its picture");
    if (pixels > max_pixels) {
      throw Error(
          NIC_TOO_LARGE,
          "its frames together are over the limit of " + with_commas(max_pixels) + " pixels",
          NIC_RAISE_THE_LIMIT);
    }
  }
  if (frames.empty() || (timing.data && timing.size < 4 * (1 + frames.size())))
    malformed("the file is malformed: its frames do not match their timing");
  if (!timing.data) return;
  Words words(timing);
  plays = words.one<uint32_t>();
  for (Frame& frame : frames) frame.milliseconds = words.one<uint32_t>();
}

Data write_album(const std::vector<Part>& parts) {
  Writer writer{{std::begin(kStart), std::end(kStart)}};
  writer.number(parts.size());
  for (const Part& part : parts) {
    writer.byte(part.kind);
    writer.block(part.content);
  }
  writer.word(crc32(view(writer.out)), 4);
  return std::move(writer.out);
}

}  // namespace nic
