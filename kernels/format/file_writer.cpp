#include "format/file.hpp"

namespace nic {
namespace {

struct Writer {
  Data out;

  void byte(uint64_t value) { out.push_back(static_cast<uint8_t>(value)); }
  void word(uint64_t value, int size) {
    for (int i = 0; i < size; ++i) byte(value >> 8 * i);
  }
  void number(uint64_t value) {
    for (; value >= 0x80; value >>= 7) byte(value | 0x80);
    byte(value);
  }
  void block(Bytes content) {
    number(content.size);
    out.insert(out.end(), content.data, content.data + content.size);
  }
  void id(const std::string& digits) {
    const auto value = [](char c) {
      return static_cast<uint64_t>(c <= '9' ? c - '0' : c - 'a' + 10);
    };
    for (size_t i = 0; i + 1 < digits.size(); i += 2)
      byte(value(digits[i]) << 4 | value(digits[i + 1]));
  }
};

}  // namespace

Data with_check(Data block) {
  Writer writer{std::move(block)};
  writer.word(crc32(view(writer.out)), 2);
  return std::move(writer.out);
}

Data write_header(const Header& header) {
  Metadata metadata = header.metadata;
  if (header.neutral) metadata[kNotes] = {&kNeutral, 1};
  Writer writer{{kFileMagic.begin(), kFileMagic.end()}};
  const auto more = static_cast<uint64_t>(kLayered * header.layered | kBare * header.bare |
                                          kBands * (header.bands != 0));
  writer.byte(more != 0 ? 3 : 2);
  writer.byte(static_cast<uint64_t>(kGray * header.gray | kAlpha * header.alpha |
                                    kTiled * header.tiled | kTied * !header.engine_id.empty() |
                                    kLossless * header.lossless | kMetadata * !metadata.empty() |
                                    kStageCodes * !header.stage_codes.empty()));
  if (more != 0) writer.byte(more);
  if (!header.lossless) {
    writer.id(header.model_id);
    writer.byte(static_cast<uint64_t>(header.epsilon_code));
    if (!header.stage_codes.empty()) writer.block(view(header.stage_codes));
    writer.word(static_cast<uint64_t>(header.quality), 2);
  }
  writer.number(header.width);
  writer.number(header.height);
  if (header.tiled) {
    writer.number(header.tile_width);
    writer.number(header.tile_height);
  }
  if (header.bands != 0) {
    writer.number(static_cast<uint64_t>(header.bands));
    writer.byte(static_cast<uint64_t>(header.sample_type));
  }
  writer.id(header.engine_id);
  if (!metadata.empty()) writer.byte(metadata.size());
  for (const auto& [kind, content] : metadata) {
    writer.byte(kind);
    writer.block(content);
  }
  return writer.out;
}

Data write_file(Data header, const std::vector<Data>& blocks) {
  Writer writer{std::move(header)};
  for (const Data& block : blocks) writer.block(view(block));
  writer.word(crc32(view(writer.out)), 4);
  return std::move(writer.out);
}

}  // namespace nic
