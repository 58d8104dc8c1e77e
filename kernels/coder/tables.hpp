// Integer coding tables, and the look-up structure that the decoder reads them through.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace nic {

constexpr uint32_t kPrecision = 16;  // The frequencies of a table add up to 2^16.
constexpr uint32_t kTotal = 1u << kPrecision;
constexpr uint32_t kBucketBits = 9;  // 4 kB a table, so that the tables in use stay in L2.
constexpr size_t kMaxTables = 16384;
// The AVX-512 decoder holds the edges of the values from -kNear to kNear, for kEdgeTables tables.
constexpr int kNear = 3, kEdges = 2 * kNear + 2, kEdgeTables = 64;

// The slots [start, start + frequency) that stand for a value.
struct Entry {
  uint16_t start;
  uint16_t frequency;
  int32_t value;
};
static_assert(sizeof(Entry) == 8, "the AVX2 decoder loads an entry as one 64-bit word");

// A run of consecutive values, then the escape, which stands for every other int32.
struct Table {
  const Entry* entries;
  int32_t lowest;
  uint32_t values;

  const Entry* escape() const { return entries + values; }
  const Entry* by_value(int32_t value) const {
    const int64_t index = int64_t{value} - lowest;
    return index >= 0 && index < values ? entries + index : escape();
  }
  const Entry* by_slot(uint32_t slot) const;
};

class Tables {
 public:
  // Table t takes the next lengths[t] frequencies: lowest[t], lowest[t] + 1, ..., the escape.
  // Throws std::invalid_argument unless each is a complete distribution with no zero in it.
  Tables(const uint16_t* frequencies, size_t frequency_count, const int32_t* lengths,
         const int32_t* lowest, size_t count);
  Tables(const Tables&) = delete;
  Tables& operator=(const Tables&) = delete;

  size_t size() const { return tables_.size(); }
  const Table& operator[](size_t table) const { return tables_[table]; }

  // A guess for every table and every value of a slot's top bits. It is right when the slot lies
  // in the entry's range. The escape is stored with frequency 0, so that it is never right.
  const Entry* buckets() const { return buckets_.data(); }
  // For each table, how many slots stand for values below `index - kNear`. kEdgeTables zeros
  // follow.
  const uint16_t* edges(int index) const { return edges_[index].data(); }

 private:
  std::vector<Entry> entries_;
  std::vector<Table> tables_;
  std::vector<Entry> buckets_;
  std::vector<uint16_t> edges_[kEdges];
};

}  // namespace nic
