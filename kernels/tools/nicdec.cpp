// nicdec: from a .nic file to a PNG, through the C interface alone.
#include <cstring>

#include "tools/command.hpp"
#include "tools/files.hpp"
#include "tools/png.hpp"

namespace {

constexpr const char* kHelp = R"(usage: nicdec [OPTIONS] IN.nic OUT.png

Decode a nic file. A name of - is standard input or output. OUT is replaced, once it is whole.

  --model FILE      a model that `nicexport --pack` wrote (default: those built in)
  --decoder NAME    one of the model's decoders, such as fast or best
  --partial         decode a file that was cut short
  --threads N       (default: all, up to 8)
  --max-pixels N    refuse larger pictures (default: 268435456)
  --version
)";

// Such a model may have other decoders. The id is the first thing in a pack's first part.
bool has_same_id(const std::vector<uint8_t>& pack, const BuiltIn& built_in) {
  return pack.size() >= 20 && std::memcmp(pack.data() + 12, built_in.start + 12, 8) == 0;
}

// --model is for files of that model. Those of a shipped one decode without it.
void load_model(Library& library, const Arguments& arguments, const char* id) {
  const BuiltIn* built_in = kBuiltIn;
  while (built_in->id && std::strcmp(built_in->id, id) != 0) ++built_in;
  const std::string file = arguments.text("--model"), synthesis = arguments.text("--decoder");
  const std::vector<uint8_t> own =
      file.empty() ? std::vector<uint8_t>() : read_file(file, "\x89NIM");
  if (!file.empty() && (!built_in->id || has_same_id(own, *built_in))) {
    library.load(own.data(), own.size(), file, synthesis, false);
  } else if (built_in->id) {
    library.load(built_in->start, static_cast<size_t>(built_in->end - built_in->start),
                 arguments.in, synthesis, false);
  }
}

void convert(const Arguments& arguments) {
  Library library(arguments);
  nic_decoder* const decoder = library.decoder();
  const auto check = [&](nic_status status) { library.check(status, arguments.in); };
  const std::vector<uint8_t> data = read_file(arguments.in, "\x89NIC");
  nic_header header;
  check(nic_read_header(decoder, data.data(), data.size(), &header));
  load_model(library, arguments, header.model_id);

  std::map<nic_metadata, std::string> metadata;
  for (const nic_metadata kind : {NIC_ICC, NIC_EXIF, NIC_XMP, NIC_RESOLUTION, NIC_TEXT}) {
    const uint8_t* content = nullptr;
    size_t length = 0;
    check(nic_read_metadata(decoder, data.data(), data.size(), kind, &content, &length));
    if (length != 0) metadata[kind].assign(content, content + length);
  }
  const size_t stride = size_t{header.width} * header.channels, size = stride * header.height;
  const std::unique_ptr<uint8_t[]> pixels(new uint8_t[size]);
  const nic_picture picture{pixels.get(), size, stride, header.channels};
  const auto decode = arguments.has("--partial") ? nic_decode_prefix : nic_decode;
  check(decode(decoder, library.model(), data.data(), data.size(), &picture));
  write_file(arguments.out,
             [&](std::FILE* file) { return write_png(file, header, pixels.get(), metadata); });
  if (!header.complete) std::fputs("nicdec: note: the file is cut short\n", stderr);
}

}  // namespace

int main(int count, char** given) {
  return Command{"nicdec", kHelp, {"--partial"}, {"--model", "--decoder"}, convert}.run(count,
                                                                                        given);
}
