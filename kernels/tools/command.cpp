#include "tools/command.hpp"

#include <algorithm>
#include <charconv>

#include "tools/files.hpp"

namespace {

Arguments parse(const Command& command, const std::vector<std::string>& given) {
  Arguments parsed;
  std::vector<std::string> files;
  bool only_files = false;
  for (size_t i = 0; i < given.size(); ++i) {
    const size_t equals = given[i].find('=');
    const std::string flag = given[i].substr(0, equals);
    const auto among = [&](const std::vector<std::string>& all) {
      return std::count(all.begin(), all.end(), flag) != 0;
    };
    if (only_files || flag.size() < 2 || flag[0] != '-') {
      files.push_back(given[i]);
    } else if (given[i] == "--") {
      only_files = true;
    } else if (among(command.switches)) {
      if (equals != std::string::npos) throw UsageError(flag + " takes no value");
      parsed.flags[flag];
    } else if (among(command.options) || flag == "--threads" || flag == "--max-pixels") {
      if (equals == std::string::npos && ++i == given.size())
        throw UsageError(flag + " needs a value");
      parsed.flags[flag] = given[i].substr(equals + 1);
    } else {
      throw UsageError("there is no option " + flag);
    }
  }
  if (files.size() != 2) throw UsageError("give one input and one output");
  parsed.in = files[0];
  parsed.out = files[1];
  if (is_same_file(parsed.in, parsed.out))
    throw std::runtime_error("the output " + parsed.out + " is also the input");
  return parsed;
}

}  // namespace

uint64_t Arguments::count(const std::string& flag, uint64_t most) const {
  uint64_t value = 0;
  const std::string digits = text(flag);
  const char* const end = digits.data() + digits.size();
  if (has(flag) &&
      (std::from_chars(digits.data(), end, value).ptr != end || value == 0 || value > most))
    throw UsageError(flag + " takes a whole number from 1 to " + std::to_string(most));
  return value;
}

int Command::run(int count, char** given) const {
  // A file's name may hold line breaks and terminal escapes.
  const auto complain = [&](std::string text, int status) {
    const auto is_control = [](char c) { return static_cast<uint8_t>(c) < ' ' || c == 0x7F; };
    std::replace_if(text.begin(), text.end(), is_control, '?');
    std::fprintf(stderr, "%s: %s\n", name, text.c_str());
    return status;
  };
  try {
    const std::vector<std::string> all = arguments(count, given);
    const std::string first = all.empty() ? "" : all[0];
    if (first == "-h" || first == "--help") return std::fputs(help, stdout) < 0;
    if (first == "--version") return std::printf("%s " NIC_VERSION "\n", name) < 0;
    convert(parse(*this, all));
    return 0;
  } catch (const UsageError& error) {
    return complain(std::string(error.what()) + " (see " + name + " --help)", 2);
  } catch (const std::bad_alloc&) {
    return complain("out of memory", 1);
  } catch (const std::exception& error) {
    return complain(error.what(), 1);
  }
}

Library::Library(const Arguments& arguments)
    : decoder_(nic_decoder_new(static_cast<uint32_t>(arguments.count("--threads", 1024)),
                               arguments.count("--max-pixels", uint64_t{1} << 48)),
               nic_decoder_free) {
  if (!decoder_) throw std::bad_alloc();
}

void Library::load(const uint8_t* pack, size_t size, const std::string& file,
                   const std::string& synthesis, bool with_encoder) {
  nic_model* loaded = nullptr;
  const auto way = with_encoder ? nic_model_load_with_encoder : nic_model_load;
  check(way(decoder(), pack, size, synthesis.c_str(), &loaded), file);
  model_.reset(loaded);
}

void Library::check(nic_status status, const std::string& file) const {
  if (status == NIC_OK) return;
  const nic_remedy remedy = nic_last_remedy(decoder());
  const char* const hint = status == NIC_WRONG_MODEL       ? "; give it with --model"
                           : remedy == NIC_RAISE_THE_LIMIT ? "; raise it with --max-pixels"
                           : remedy == NIC_DECODE_THE_PREFIX
                               ? "; --partial decodes what has arrived"
                               : "";
  throw std::runtime_error(input_name(file) + ": " + nic_last_error(decoder()) + hint);
}
