#include "format/fields.hpp"
#include "format/file.hpp"

namespace nic {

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
