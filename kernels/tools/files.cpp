#include "tools/files.hpp"

#include <cerrno>
#include <cstring>
#include <filesystem>
#include <memory>
#include <stdexcept>

#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#include <process.h>
#include <windows.h>
#else
#include <unistd.h>
#endif

namespace {

namespace fs = std::filesystem;

struct Close {
  void operator()(std::FILE* file) const { std::fclose(file); }
};
using Opened = std::unique_ptr<std::FILE, Close>;

[[noreturn]] void fail(const char* doing, const std::string& name, int cause = errno) {
  throw std::runtime_error(std::string("cannot ") + doing + " " + name + ": " +
                           std::strerror(cause));
}

Opened open_file(const fs::path& path, bool writing) {
#ifdef _WIN32
  return Opened(_wfopen(path.c_str(), writing ? L"wb" : L"rb"));
#else
  return Opened(std::fopen(path.c_str(), writing ? "wb" : "rb"));
#endif
}

std::FILE* in_binary(std::FILE* stream) {
#ifdef _WIN32
  _setmode(_fileno(stream), _O_BINARY);
#endif
  return stream;
}

bool is_file(const std::string& name) {
  std::error_code ignored;
  return name != "-" && fs::is_regular_file(fs::u8path(name), ignored);
}

bool replace(const fs::path& from, const fs::path& to) {
#ifdef _WIN32
  errno = EACCES;
  return MoveFileExW(from.c_str(), to.c_str(), MOVEFILE_REPLACE_EXISTING);
#else
  return std::rename(from.c_str(), to.c_str()) == 0;
#endif
}

}  // namespace

std::vector<std::string> arguments(int count, [[maybe_unused]] char** given) {
  std::vector<std::string> all;
#ifdef _WIN32
  wchar_t** const wide = CommandLineToArgvW(GetCommandLineW(), &count);
  for (int i = 1; i < count; ++i) all.push_back(fs::path(wide[i]).u8string());
  LocalFree(wide);
#else
  for (int i = 1; i < count; ++i) all.emplace_back(given[i]);
#endif
  return all;
}

std::vector<uint8_t> read_file(const std::string& name, const char* magic) {
  const Opened opened = name == "-" ? nullptr : open_file(fs::u8path(name), false);
  if (name != "-" && !opened) fail("read", name);
  std::FILE* const file = opened ? opened.get() : in_binary(stdin);
  std::vector<uint8_t> content;
  uint8_t piece[1 << 16];
  while (const size_t size = std::fread(piece, 1, sizeof piece, file)) {
    content.insert(content.end(), piece, piece + size);
    if (content.size() >= 4 && std::memcmp(content.data(), magic, 4) != 0) break;
  }
  if (std::ferror(file)) fail("read", name);
  return content;
}

bool is_same_file(const std::string& a, const std::string& b) {
  std::error_code ignored;
  return is_file(a) && is_file(b) && fs::equivalent(fs::u8path(a), fs::u8path(b), ignored);
}

void write_file(const std::string& name, const std::function<bool(std::FILE*)>& write) {
  if (name == "-") {
    if (!write(in_binary(stdout))) fail("write", "standard output");
    return;
  }
  std::error_code ignored;
  fs::path path = fs::u8path(name);
  // A device or a pipe is written to, and not replaced.
  const bool direct = fs::exists(path, ignored) && !is_file(name);
  if (!direct && fs::is_symlink(path, ignored)) path = fs::weakly_canonical(path);
  const fs::path draft =
      direct ? path : path.parent_path() / (".nic-" + std::to_string(getpid()) + ".tmp");
  struct Removal {
    fs::path path;
    ~Removal() {
      std::error_code unneeded;
      fs::remove(path, unneeded);
    }
  } const removal{direct ? fs::path() : draft};
  Opened file = open_file(draft, true);
  if (!file || !write(file.get()) || std::fclose(file.release()) != 0 ||
      !(direct || replace(draft, path))) {
    fail("write", name);
  }
}
