// What nicdec and nicenc share: their arguments, their models and their complaints.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

#include "nic.h"

struct UsageError : std::runtime_error {
  using runtime_error::runtime_error;
};

struct Arguments {
  bool has(const std::string& flag) const { return flags.count(flag); }
  std::string text(const std::string& flag) const { return has(flag) ? flags.at(flag) : ""; }
  // 0 if it was not given.
  uint64_t count(const std::string& flag, uint64_t most) const;

  std::string in, out;
  std::map<std::string, std::string> flags;
};

struct Command {
  // Its exit status. A failure is one line on standard error.
  int run(int count, char** given) const;

  const char *name, *help;
  std::vector<std::string> switches, options;  // The second take a value.
  std::function<void(const Arguments&)> convert;
};

struct BuiltIn {
  const char *id, *tune;  // The tune is empty unless it is the default for one.
  const uint8_t *start, *end;
};
// It ends in one with no id. The build writes it.
extern const BuiltIn kBuiltIn[];

// A decoder, as --threads and --max-pixels ask, and at most one model.
class Library {
 public:
  explicit Library(const Arguments& arguments);

  nic_decoder* decoder() const { return decoder_.get(); }
  const nic_model* model() const { return model_.get(); }
  void load(const uint8_t* pack, size_t size, const std::string& file, const std::string& synthesis,
            bool with_encoder);
  // Throws unless it is NIC_OK. `file` is what the error is about.
  void check(nic_status status, const std::string& file) const;

 private:
  std::unique_ptr<nic_decoder, void (*)(nic_decoder*)> decoder_;
  std::unique_ptr<nic_model, void (*)(nic_model*)> model_{nullptr, nic_model_free};
};

// As an error names it.
inline std::string input_name(const std::string& file) {
  return file == "-" ? "standard input" : file;
}
