// nicenc: from a PNG to a .nic file, through the C interface alone.
#include <cstdlib>

#include "tools/command.hpp"
#include "tools/files.hpp"
#include "tools/png.hpp"

namespace {

constexpr const char* kHelp = R"(usage: nicenc [OPTIONS] IN.png OUT.nic

Encode a PNG. A name of - is standard input or output. OUT is replaced, once it is whole.
The ICC profile is kept, and other metadata is not.

  --quality Q       from 0 to 100 (default: 70)
  --max-bytes N     the highest quality whose file is no larger
  --lossless        keep every pixel (default: only where that makes the smaller file)
  --no-lossless     always use the model
  --tune NAME       which built-in weights: perceptual, the default, or psnr
  --model FILE      a model that `nicexport --pack` wrote
  --threads N       (default: all, up to 8)
  --max-pixels N    refuse larger pictures (default: 268435456)
  --version
)";

nic_settings settings_for(const Arguments& arguments) {
  for (const auto& [one, other] : {std::pair{"--quality", "--max-bytes"},
                                   {"--quality", "--lossless"},
                                   {"--lossless", "--no-lossless"},
                                   {"--tune", "--model"}}) {
    if (arguments.has(one) && arguments.has(other))
      throw UsageError(std::string("give only one of ") + one + " and " + other);
  }
  nic_settings settings;
  nic_default_settings(&settings);
  settings.max_bytes = static_cast<size_t>(arguments.count("--max-bytes", SIZE_MAX / 2));
  if (arguments.has("--quality")) {
    const std::string text = arguments.text("--quality");
    char* end = nullptr;
    settings.quality = std::strtof(text.c_str(), &end);
    if (text.empty() || *end != 0 || !(settings.quality >= 0 && settings.quality <= 100))
      throw UsageError("--quality takes a number from 0 to 100");
  }
  if (arguments.has("--no-lossless") || arguments.has("--model")) settings.exactness = NIC_LOSSY;
  if (arguments.has("--lossless")) settings.exactness = NIC_LOSSLESS;
  return settings;
}

void load_model(Library& library, const Arguments& arguments) {
  if (const std::string file = arguments.text("--model"); arguments.has("--model")) {
    const std::vector<uint8_t> pack = read_file(file, "\x89NIM");
    return library.load(pack.data(), pack.size(), file, "", true);
  }
  const std::string tune = arguments.has("--tune") ? arguments.text("--tune") : "perceptual";
  for (const BuiltIn* model = kBuiltIn; model->id; ++model) {
    if (!tune.empty() && model->tune == tune)
      return library.load(model->start, static_cast<size_t>(model->end - model->start), tune, "",
                          true);
  }
  throw UsageError("--tune takes perceptual or psnr");
}

void convert(const Arguments& arguments) {
  nic_settings settings = settings_for(arguments);
  const bool exact = settings.exactness == NIC_LOSSLESS;
  Library library(arguments);
  if (!exact) load_model(library, arguments);
  const std::string name = input_name(arguments.in);
  const uint64_t max_pixels = arguments.count("--max-pixels", uint64_t{1} << 48);
  const Png png =
      read_png(read_file(arguments.in, "\x89PNG"), name, max_pixels ? max_pixels : 1 << 28);
  const nic_block profile{NIC_ICC, png.profile.data(), png.profile.size()};
  settings.blocks = &profile;
  settings.block_count = 1;
  const nic_image image{png.pixels.data(), png.pixels.size(), size_t{png.width} * png.channels,
                        png.width,         png.height,        png.channels};
  const uint8_t* data = nullptr;
  size_t size = 0;
  library.check(nic_encode(library.decoder(), library.model(), &image, &settings, &data, &size),
                arguments.in);
  write_file(arguments.out, [&](std::FILE* file) {
    return std::fwrite(data, 1, size, file) == size && std::fflush(file) == 0;
  });
}

}  // namespace

int main(int count, char** given) {
  return Command{"nicenc",
                 kHelp,
                 {"--lossless", "--no-lossless"},
                 {"--quality", "--max-bytes", "--tune", "--model"},
                 convert}
      .run(count, given);
}
