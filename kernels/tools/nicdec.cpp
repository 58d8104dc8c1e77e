// nicdec: from a .nic file to a PNG, through the C interface alone.
#include <algorithm>
#include <cstring>

#include "tools/command.hpp"
#include "tools/files.hpp"
#include "tools/png.hpp"

namespace {

constexpr const char* kHelp = R"(usage: nicdec [OPTIONS] IN.nic OUT.png

Decode a nic file. A name of - is standard input or output. OUT is replaced, once it is whole.

  --model FILE      a model that `nicexport --pack` wrote (default: those built in)
  --decoder NAME    one of the model's decoders, such as fast or best
  --scale N         2, 4, 8 or 16 times smaller
  --region WxH+X+Y  only this part, of the scaled picture
  --frame N         of a file that has several, counted from 0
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

nic_view view_of(const Arguments& arguments, const nic_header& header) {
  nic_view view{};
  view.scale = std::max(static_cast<uint32_t>(arguments.count("--scale", 16)), 1u);
  view.width = (header.width + view.scale - 1) / view.scale;
  view.height = (header.height + view.scale - 1) / view.scale;
  view.prefix = arguments.has("--partial");
  if (!arguments.has("--region")) return view;
  unsigned width = 0, height = 0, left = 0, top = 0;
  char more = 0;
  if (std::sscanf(arguments.text("--region").c_str(), "%8ux%8u+%8u+%8u%c", &width, &height, &left,
                  &top, &more) != 4 ||
      width == 0 || height == 0 || width > view.width || height > view.height)
    throw UsageError("--region takes WxH+X+Y, within the picture");
  view.width = width, view.height = height, view.left = left, view.top = top;
  return view;
}

void convert(const Arguments& arguments) {
  Library library(arguments);
  nic_decoder* const decoder = library.decoder();
  const auto check = [&](nic_status status) { library.check(status, arguments.in); };
  const std::vector<uint8_t> whole = read_file(arguments.in, "\x89NIC");
  nic_frames frames;
  check(nic_read_frames(decoder, whole.data(), whole.size(), &frames));
  const uint64_t index =
      arguments.text("--frame") == "0" ? 0 : arguments.count("--frame", frames.count - 1);
  const nic_frame frame = frames.frames[index];
  const std::vector<uint8_t> data =
      index == 0 ? whole : std::vector(frame.data, frame.data + frame.size);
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
  const nic_view view = view_of(arguments, header);
  header.width = view.width, header.height = view.height;
  const size_t stride = size_t{header.width} * header.channels, size = stride * header.height;
  const std::unique_ptr<uint8_t[]> pixels(new uint8_t[size]);
  const nic_picture picture{pixels.get(), size, stride, header.channels};
  check(nic_decode_view(decoder, library.model(), data.data(), data.size(), &view, &picture));
  write_file(arguments.out,
             [&](std::FILE* file) { return write_png(file, header, pixels.get(), metadata); });
  if (!header.complete) std::fputs("nicdec: note: the file is cut short\n", stderr);
  if (frames.count > 1 && !arguments.has("--frame"))
    std::fputs("nicdec: note: this is the first of several frames; nicrun writes them all\n",
               stderr);
  if (frame.samples != NIC_UINT8)
    std::fputs("nicdec: note: this is the picture in 8 bits; nicrun writes all of its own\n",
               stderr);
}

}  // namespace

int main(int count, char** given) {
  return Command{"nicdec",
                 kHelp,
                 {"--partial"},
                 {"--model", "--decoder", "--scale", "--region", "--frame"},
                 convert}
      .run(count, given);
}
