// The colours are split in two again and again, where that lowers the error most. Then the splits
// that cost more bits than they are worth are undone.
#include "screen/quantiser.hpp"

#include <cmath>
#include <unordered_map>

namespace nic::screen {
namespace {

constexpr double kBitsOfAColour = 24;

// All the pixels of one colour.
struct Entry {
  Colour colour;
  Point point;
  double weight = 0;
  double changes = 0;  // How many differ from a neighbour before them. The others cost no bits.
};

std::vector<Entry> entries_of(const Original& original, const Cover& cover) {
  std::vector<Entry> entries;
  std::unordered_map<int, size_t> places;
  size_t place = 0;
  for (int y = 0; y < original.tile.height; ++y) {
    for (int x = 0; x < original.tile.width; ++x) {
      if (cover.under(y, x) == kOpen || original.weight(y, x) == 0) continue;
      const Colour colour = original.colour(y, x);
      if (entries.empty() || entries[place].colour != colour) {
        place = places.try_emplace(colour[0] << 16 | colour[1] << 8 | colour[2], entries.size())
                    .first->second;
        if (place == entries.size()) entries.push_back({colour, point_of(colour)});
      }
      entries[place].weight += original.weight(y, x);
      entries[place].changes += x != 0 && y != 0 && original.colour(y, x - 1) != colour &&
                                original.colour(y - 1, x) != colour;
    }
  }
  return entries;
}

struct Sum {
  void add(const Entry& entry) {
    for (size_t c = 0; c < 3; ++c) along[c] += entry.weight * entry.point[c];
    weight += entry.weight;
    changes += entry.changes;
  }
  Point mean() const {
    const auto of = [&](size_t c) { return static_cast<float>(along[c] / weight); };
    return {of(0), of(1), of(2)};
  }

  double along[3] = {}, weight = 0, changes = 0;
};

struct Group {
  // Parts it at `middle`, by two means that start from its mean and the entry that errs most.
  Group(Entry* first_, Entry* end_, int depth_)
      : first(first_), middle(first_), end(end_), depth(depth_) {
    if (end - first < 2 || depth == kMaxDepth - 1) return;
    Sum all, sides[2];
    std::for_each(first, end, [&](const Entry& entry) { all.add(entry); });
    Point means[2] = {all.mean(), {}};
    const auto error = [&](const Entry& entry) {
      return entry.weight * squared_distance(entry.point, means[0]);
    };
    means[1] = std::max_element(first, end, [&](const Entry& a, const Entry& b) {
                 return error(a) < error(b);
               })->point;
    for (int round = 0; round < 5; ++round) {
      if (means[0][0] > means[1][0]) std::swap(means[0], means[1]);
      middle = std::partition(first, end, [&](const Entry& entry) {
        return squared_distance(entry.point, means[0]) < squared_distance(entry.point, means[1]);
      });
      if (middle == first || middle == end) return;
      sides[0] = sides[1] = {};
      for (const Entry* entry = first; entry != end; ++entry) sides[entry >= middle].add(*entry);
      for (int side = 0; side < 2; ++side) means[side] = sides[side].mean();
    }
    gain = sides[0].weight * sides[1].weight / all.weight * squared_distance(means[0], means[1]);
    for (const Sum& side : sides)
      bits += side.changes * std::log2((all.changes + 1) / (side.changes + 1));
  }

  Entry *first, *middle, *end;
  int depth;
  double gain = 0, bits = kBitsOfAColour;
  size_t halves = 0;  // The first of them, if it is split.
};

std::vector<Group> grown(std::vector<Entry>& entries) {
  std::vector<Group> groups{{entries.data(), entries.data() + entries.size(), 0}};
  for (int count = 1; count < kMaxColours - 1; ++count) {
    const auto open = [](const Group& group) { return group.halves ? 0 : group.gain; };
    Group& best =
        *std::max_element(groups.begin(), groups.end(),
                          [&](const Group& a, const Group& b) { return open(a) < open(b); });
    if (open(best) < kBitsOfAColour / 4) break;
    best.halves = groups.size();
    groups.insert(groups.end(), {{best.first, best.middle, best.depth + 1},
                                 {best.middle, best.end, best.depth + 1}});
  }
  std::vector<double> worth(groups.size());
  for (size_t i = groups.size(); i-- > 0;) {
    Group& group = groups[i];
    if (group.halves)
      worth[i] =
          std::max(0.0, group.gain - group.bits + worth[group.halves] + worth[group.halves + 1]);
    if (worth[i] == 0) group.halves = 0;
  }
  return groups;
}

void list(const std::vector<Group>& groups, const Group& group, Palette& palette) {
  const auto count = [&] { return static_cast<int>(palette.colours.size()); };
  if (!group.halves) {
    Centre centre;
    std::for_each(group.first, group.end,
                  [&](const Entry& entry) { centre.add(entry.colour, entry.weight); });
    return palette.colours.push_back(centre.colour({}));
  }
  const size_t fork = palette.forks.size();
  palette.forks.push_back({count(), 0, 0});
  list(groups, groups[group.halves], palette);
  palette.forks[fork].middle = count();
  list(groups, groups[group.halves + 1], palette);
  palette.forks[fork].end = count();
}

}  // namespace

// Boyer and Moore's vote. What is left of the lead is a lower bound on the leader's weight.
void Centre::add(const Colour& colour, double weight) {
  for (size_t c = 0; c < 3; ++c) sums_[c] += weight * colour[c];
  weight_ += weight;
  lead_ += colour == leader_ ? weight : -weight;
  if (lead_ < 0) leader_ = colour, lead_ = -lead_;
}

Colour Centre::colour(const Colour& if_empty) const {
  if (weight_ == 0) return if_empty;
  if (lead_ > weight_ / 2) return leader_;
  const auto mean = [&](size_t c) { return static_cast<uint8_t>(sums_[c] / weight_ + 0.5); };
  return {mean(0), mean(1), mean(2)};
}

Palette choose_palette(const Original& original, const Cover& cover) {
  std::vector<Entry> entries = entries_of(original, cover);
  const std::vector<Group> groups = grown(entries);
  Palette palette;
  list(groups, groups[0], palette);
  for (int round = 0; round < 2; ++round) {
    const Shades shades(palette);
    std::vector<Centre> centres(palette.colours.size());
    for (const Entry& entry : entries)
      centres[shades.nearest(entry.point)[0]].add(entry.colour, entry.weight);
    for (size_t i = 0; i < centres.size(); ++i)
      palette.colours[i] = centres[i].colour(palette.colours[i]);
  }
  return palette;
}

Shades::Shades(const Palette& palette) {
  for (const Colour& colour : palette.colours) points.push_back(point_of(colour));
}

std::array<uint8_t, 2> Shades::nearest(const Point& point) const {
  std::array<uint8_t, 2> best{};
  float least[2] = {INFINITY, INFINITY};
  for (size_t i = 0; i < points.size(); ++i) {
    const float distance = squared_distance(point, points[i]);
    if (distance >= least[1]) continue;
    least[1] = distance, best[1] = static_cast<uint8_t>(i);
    if (distance < least[0]) std::swap(least[0], least[1]), std::swap(best[0], best[1]);
  }
  return best;
}

}  // namespace nic::screen
