#include "coder/tables.hpp"

#include <algorithm>
#include <stdexcept>
#include <string>

namespace nic {

const Entry* Table::by_slot(uint32_t slot) const {
  const auto before = [](uint32_t s, const Entry& entry) { return s < entry.start; };
  return std::upper_bound(entries, escape() + 1, slot, before) - 1;
}

Tables::Tables(const uint16_t* frequencies, size_t frequency_count, const int32_t* lengths,
               const int32_t* lowest, size_t count)
    : entries_(frequency_count) {
  if (count == 0 || count > kMaxTables) {
    throw std::invalid_argument("there must be 1 to " + std::to_string(kMaxTables) + " tables");
  }
  buckets_.reserve(count << kBucketBits);
  for (std::vector<uint16_t>& edge : edges_) edge.resize(count + kEdgeTables);
  size_t used = 0;
  for (size_t t = 0; t < count; ++t) {
    const auto refuse = [t](const char* why) {
      throw std::invalid_argument("table " + std::to_string(t) + " " + why);
    };
    if (lengths[t] < 2) refuse("needs a value and the escape");
    const auto length = static_cast<size_t>(lengths[t]);
    if (length > frequency_count - used) refuse("runs past the last frequency");
    if (int64_t{lowest[t]} + lengths[t] - 2 > INT32_MAX) refuse("has values outside int32");

    uint32_t start = 0;
    for (size_t i = 0; i < length; ++i) {
      const uint16_t frequency = frequencies[used + i];
      if (frequency == 0) refuse("has a frequency of zero");
      if (start + frequency > kTotal) refuse("does not add up to 65536");
      const int32_t value = i + 1 < length ? lowest[t] + static_cast<int32_t>(i) : 0;
      entries_[used + i] = {static_cast<uint16_t>(start), frequency, value};
      start += frequency;
    }
    if (start != kTotal) refuse("does not add up to 65536");

    const Table table{entries_.data() + used, lowest[t], static_cast<uint32_t>(length - 1)};
    constexpr uint32_t width = kTotal >> kBucketBits;
    const Entry* entry = table.entries;
    for (uint32_t middle = width / 2; middle < kTotal; middle += width) {
      while (middle >= uint32_t{entry->start} + entry->frequency) ++entry;
      buckets_.push_back(entry == table.escape() ? Entry{0, 0, 0} : *entry);
    }
    for (int e = 0; e < kEdges; ++e) {
      const int64_t below = int64_t{e} - kNear - table.lowest;
      edges_[e][t] = table.entries[std::clamp<int64_t>(below, 0, table.values)].start;
    }
    tables_.push_back(table);
    used += length;
  }
  if (used != frequency_count) throw std::invalid_argument("some frequencies belong to no table");
}

}  // namespace nic
