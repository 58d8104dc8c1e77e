#include "format/pack.hpp"

#include <algorithm>
#include <map>

namespace nic {
namespace {

constexpr std::string_view kMagic = "\x89NIM";
constexpr int kVersion = 2, kMaxSize = 1 << 30, kMaxName = 64;
constexpr size_t kMaxParts = 2048;
enum Record { kPlain, kHalves, kBorrowed };

// Exact, as every half is a float.
void widen(Bytes halves, uint8_t* to) {
  for (size_t i = 0; i < halves.size / 2; ++i) {
    uint16_t half;
    std::memcpy(&half, halves.data + 2 * i, 2);
    const uint32_t size = half & 0x7FFFu;
    const float small = static_cast<float>(static_cast<int32_t>(size)) * 0x1p-24f;
    uint32_t bits;
    std::memcpy(&bits, &small, 4);
    if (size >= 0x400) bits = (size << 13) + (size >= 0x7C00 ? 0x70000000u : 0x38000000u);
    bits |= (half & 0x8000u) << 16;
    std::memcpy(to + 4 * i, &bits, 4);
  }
}

}  // namespace

std::string read_name(Words& words) {
  const Bytes bytes = words.bytes(static_cast<size_t>(words.number(1, kMaxName)));
  require(
      std::all_of(bytes.data, bytes.data + bytes.size, [](int c) { return c > ' ' && c <= '~'; }),
      "a name in it is not plain");
  return {bytes.data, bytes.data + bytes.size};
}

Pack::Pack(Bytes bytes) {
  blaming("the model", [&] {
    require(bytes.size >= 4 && std::memcmp(bytes.data, kMagic.data(), 4) == 0,
            "it is not a packed model, such as `nicexport --pack` writes");
    require(bytes.size <= kMaxSize, "it is over the limit of 1 GiB");
    Words words(bytes.after(4));
    version = words.number(1, INT32_MAX);
    require(version <= kVersion, "it is of a newer version; upgrade nic-toolkit");
    do {
      const Bytes stored = words.bytes(words.one<uint32_t>());
      parts_.push_back({"", stored, words.one<uint32_t>(), 0});
      require(parts_.size() <= kMaxParts, "it has too many parts");
    } while (words.rest().size != 0);
    chain = parts_[named_++].checked();
    while (version > 1 && has_unnamed()) {
      Words part = next_unnamed();
      const std::string name = read_name(part);
      name_next(name, 4 + name.size());
    }
  });
}

Bytes Pack::Part::checked() const {
  require(crc32(stored) == checksum, "it is damaged: a checksum does not match");
  return stored.after(skipped);
}

Words Pack::next_unnamed() const {
  require(has_unnamed(), "it is cut short");
  return Words(parts_[named_].stored);
}

void Pack::name_next(const std::string& name, size_t skipped) {
  require(has_unnamed(), "it is cut short");
  require(!has(name), "it has two parts of one name");
  parts_[named_].name = name;
  parts_[named_++].skipped = skipped;
}

const Pack::Part* Pack::find(std::string_view name) const {
  const auto found = std::find_if(parts_.begin(), parts_.end(),
                                  [&](const Part& part) { return part.name == name; });
  return found == parts_.end() ? nullptr : &*found;
}

Data Pack::read(std::string_view name, bool may_borrow) const {
  const Part* const part = find(name);
  if (!part) throw Error(NIC_BAD_MODEL, "it lacks its part " + std::string(name));
  const Bytes stored = part->checked();
  return version == 1 ? Data(stored.data, stored.data + stored.size) : expand(stored, may_borrow);
}

Data Pack::expand(Bytes records, bool may_borrow) const {
  Words words(records);
  const auto size = static_cast<size_t>(words.number(0, kMaxSize));
  Data content;
  content.reserve(std::min(size, 4 * records.size));
  std::map<std::string, Data> lenders;
  size_t lent = 0;
  while (content.size() < size) {
    const int kind = words.number(kPlain, may_borrow ? kBorrowed : kHalves);
    const size_t at = content.size();
    const auto count = static_cast<size_t>(words.number(1, static_cast<int>(size - at)));
    if (kind == kHalves) {
      require(count % 4 == 0, "a run of halves is not whole");
      const Bytes halves = words.bytes(count / 2);
      content.resize(at + count);
      widen(halves, content.data() + at);
      continue;
    }
    Bytes run;
    if (kind == kPlain) {
      run = words.bytes(count);
    } else {
      const auto start = static_cast<size_t>(words.number(0, kMaxSize));
      const auto [lender, is_new] = lenders.try_emplace(read_name(words));
      if (is_new) lent += (lender->second = read(lender->first, false)).size();
      require(lent <= kMaxSize, "it borrows too much");
      run = Words(view(lender->second).after(start)).bytes(count);
    }
    content.insert(content.end(), run.data, run.data + run.size);
  }
  require(words.rest().size == 0, "bytes follow a part's end");
  return content;
}

}  // namespace nic
