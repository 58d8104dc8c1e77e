// nicdec: from a .nic file to a PNG, through the C interface alone.
#include <algorithm>
#include <charconv>
#include <cstring>
#include <memory>
#include <stdexcept>

#include "nic.h"
#include "tools/files.hpp"
#include "tools/png.hpp"

struct BuiltIn {
  const char* id;
  const uint8_t *start, *end;
};
#include "built_in_models.inc"  // The build writes it: kBuiltIn, ending in one with no id.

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

struct UsageError : std::runtime_error {
  using runtime_error::runtime_error;
};

struct Options {
  std::vector<std::string> files;
  std::string model, decoder;
  uint64_t threads = 0, max_pixels = 0;
  bool partial = false;
};

uint64_t count_for(const std::string& flag, const std::string& text, uint64_t most) {
  uint64_t value = 0;
  const char* const end = text.data() + text.size();
  if (std::from_chars(text.data(), end, value).ptr != end || value == 0 || value > most) {
    throw UsageError(flag + " takes a whole number from 1 to " + std::to_string(most));
  }
  return value;
}

Options parse(const std::vector<std::string>& given) {
  Options options;
  bool only_files = false;
  for (size_t i = 0; i < given.size(); ++i) {
    const size_t equals = given[i].find('=');
    const std::string flag = given[i].substr(0, equals);
    const auto value = [&] {
      if (equals != std::string::npos) return given[i].substr(equals + 1);
      if (++i == given.size()) throw UsageError(flag + " needs a value");
      return given[i];
    };
    if (only_files || flag.size() < 2 || flag[0] != '-')
      options.files.push_back(given[i]);
    else if (flag == "--")
      only_files = true;
    else if (flag == "--model")
      options.model = value();
    else if (flag == "--decoder")
      options.decoder = value();
    else if (flag == "--threads")
      options.threads = count_for(flag, value(), 1024);
    else if (flag == "--max-pixels")
      options.max_pixels = count_for(flag, value(), uint64_t{1} << 48);
    else if (flag == "--partial")
      options.partial = true;
    else
      throw UsageError("there is no option " + flag);
  }
  if (options.files.size() != 2) throw UsageError("give a nic file and a PNG file");
  return options;
}

// Such a model may have other decoders. The id is the first thing in a pack's first part.
bool has_same_id(const std::vector<uint8_t>& pack, const BuiltIn& built_in) {
  return pack.size() >= 20 && std::memcmp(pack.data() + 12, built_in.start + 12, 8) == 0;
}

void convert(const Options& options) {
  const std::string &in = options.files[0], &out = options.files[1];
  if (is_same_file(in, out)) throw std::runtime_error("the output " + out + " is also the input");
  const std::unique_ptr<nic_decoder, void (*)(nic_decoder*)> owner(
      nic_decoder_new(static_cast<uint32_t>(options.threads), options.max_pixels),
      nic_decoder_free);
  nic_decoder* const decoder = owner.get();
  if (!decoder) throw std::bad_alloc();
  const auto check = [&](nic_status status, const std::string& name, const char* hint = "") {
    if (status == NIC_OK) return;
    if (std::strstr(nic_last_error(decoder), " pixels") && status == NIC_TOO_LARGE)
      hint = "; raise it with --max-pixels";
    throw std::runtime_error((name == "-" ? "standard input" : name) + ": " +
                             nic_last_error(decoder) + hint);
  };

  const std::vector<uint8_t> data = read_file(in, "\x89NIC");
  nic_header header;
  check(nic_read_header(decoder, data.data(), data.size(), &header), in);
  std::unique_ptr<nic_model, void (*)(nic_model*)> model(nullptr, nic_model_free);
  const auto load = [&](const uint8_t* pack, size_t size, const std::string& name) {
    nic_model* loaded = nullptr;
    check(nic_model_load(decoder, pack, size, options.decoder.c_str(), &loaded), name);
    model.reset(loaded);
  };
  // --model is for files of that model. Those of a shipped one decode without it.
  const BuiltIn* built_in = kBuiltIn;
  while (built_in->id && std::strcmp(built_in->id, header.model_id) != 0) ++built_in;
  const std::vector<uint8_t> own =
      options.model.empty() ? std::vector<uint8_t>() : read_file(options.model, "\x89NIM");
  if (!options.model.empty() && (!built_in->id || has_same_id(own, *built_in))) {
    load(own.data(), own.size(), options.model);
  } else if (built_in->id)
    load(built_in->start, static_cast<size_t>(built_in->end - built_in->start), in);

  std::map<nic_metadata, std::string> metadata;
  for (const nic_metadata kind : {NIC_ICC, NIC_EXIF, NIC_XMP, NIC_RESOLUTION, NIC_TEXT}) {
    const uint8_t* content = nullptr;
    size_t length = 0;
    check(nic_read_metadata(decoder, data.data(), data.size(), kind, &content, &length), in);
    if (length != 0) metadata[kind].assign(content, content + length);
  }
  const size_t stride = size_t{header.width} * header.channels, size = stride * header.height;
  const std::unique_ptr<uint8_t[]> pixels(new uint8_t[size]);
  const nic_picture picture{pixels.get(), size, stride, header.channels};
  const nic_status status = (options.partial ? nic_decode_prefix : nic_decode)(
      decoder, model.get(), data.data(), data.size(), &picture);
  check(status, in,
        status == NIC_WRONG_MODEL                     ? "; give it with --model"
        : status == NIC_CUT_SHORT && !options.partial ? "; --partial decodes what has arrived"
                                                      : "");
  write_file(out, [&](std::FILE* file) { return write_png(file, header, pixels.get(), metadata); });
  if (!header.complete) std::fputs("nicdec: note: the file is cut short\n", stderr);
}

// A file's name may hold line breaks and terminal escapes.
int complain(std::string text, int status) {
  std::replace_if(
      text.begin(), text.end(), [](char c) { return static_cast<uint8_t>(c) < ' ' || c == 0x7F; },
      '?');
  std::fprintf(stderr, "nicdec: %s\n", text.c_str());
  return status;
}

}  // namespace

int main(int count, char** given) {
  try {
    const std::vector<std::string> all = arguments(count, given);
    const std::string first = all.empty() ? "" : all[0];
    if (first == "-h" || first == "--help") return std::fputs(kHelp, stdout) < 0;
    if (first == "--version") return std::puts("nicdec " NIC_VERSION) < 0;
    convert(parse(all));
    return 0;
  } catch (const UsageError& error) {
    return complain(std::string(error.what()) + " (see nicdec --help)", 2);
  } catch (const std::bad_alloc&) {
    return complain("out of memory", 1);
  } catch (const std::exception& error) {
    return complain(error.what(), 1);
  }
}
