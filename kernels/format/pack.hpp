// The parts of a packed model. docs/format.md gives their bytes.
#pragma once

#include <string_view>

#include "base/bytes.hpp"

namespace nic {

// It points into the bytes that it was read from. A part is checked when it is read.
class Pack {
 public:
  explicit Pack(Bytes bytes);

  bool has(std::string_view name) const { return find(name); }
  Data read(std::string_view name) const { return read(name, true); }
  // Records that are no part of the pack may still borrow from it.
  Data expand(Bytes records, bool may_borrow = true) const;

  // Version 1 has its parts in the order in which the chain mentions them, with no names.
  bool has_unnamed() const { return named_ < parts_.size(); }
  Words next_unnamed() const;
  // Its content starts after `skipped` bytes.
  void name_next(const std::string& name, size_t skipped = 0);

  int version = 0;
  Bytes chain;

 private:
  struct Part {
    std::string name;
    Bytes stored;
    uint32_t checksum;
    size_t skipped;

    Bytes checked() const;
  };

  const Part* find(std::string_view name) const;
  Data read(std::string_view name, bool may_borrow) const;

  std::vector<Part> parts_;
  size_t named_ = 0;
};

// Of a part or a decoder: its length, and then printable ASCII.
std::string read_name(Words& words);

}  // namespace nic
