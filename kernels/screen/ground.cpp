// The tile is split into patches, within which neighbours differ only faintly. A large one that no
// single colour fills is ground, and then takes in the grain at its rim.
#include "screen/ground.hpp"

#include <utility>

namespace nic::screen {
namespace {

constexpr int kFaint = 4, kGrain = 12;  // Levels between two neighbours.
constexpr int kRim = 8;                 // Pixels.
constexpr size_t kLarge = 1024;         // Likewise.

struct Place {
  int y, x;
};
using Patch = std::vector<Place>;

class Flood {
 public:
  explicit Flood(const Picture& tile)
      : tile_(tile), taken_(static_cast<size_t>(tile.width * tile.height)) {}

  // False if it is hidden, or was taken before.
  bool take(Place at) { return tile_.opacity(at.y, at.x) != 0 && !std::exchange(taken(at), 1); }
  void give_back(Place at) { taken(at) = 0; }

  // Takes those neighbours of a pixel that are within so many levels of it.
  void spread(Place from, int levels, Patch& patch) {
    const auto [y, x] = from;
    for (const Place to : {Place{y, x - 1}, {y, x + 1}, {y - 1, x}, {y + 1, x}}) {
      if (to.y < 0 || to.y == tile_.height || to.x < 0 || to.x == tile_.width) continue;
      if (!taken(to) && step(from, to) <= levels && take(to)) patch.push_back(to);
    }
  }

  // Whether most of it has one colour, by Boyer and Moore's vote.
  bool is_flat(const Patch& patch) const {
    Place leader = patch[0];
    size_t lead = 0, votes = 0;
    for (const Place at : patch) {
      if (lead == 0) leader = at;
      lead = step(at, leader) == 0 ? lead + 1 : lead - 1;
    }
    for (const Place at : patch) votes += step(at, leader) == 0;
    return 2 * votes > patch.size();
  }

 private:
  uint8_t& taken(Place at) { return taken_.data()[at.y * tile_.width + at.x]; }

  int step(Place a, Place b) const { return tile_.step(a.y, a.x, b.y, b.x); }

  const Picture& tile_;
  Data taken_;
};

Patch places_of_ground(const Picture& tile) {
  Flood flood(tile);
  Patch ground, small, patch;
  for (int y = 0; y < tile.height; ++y) {
    for (int x = 0; x < tile.width; ++x) {
      if (!flood.take({y, x})) continue;
      patch = {{y, x}};
      for (size_t i = 0; i < patch.size(); ++i) flood.spread(patch[i], kFaint, patch);
      if (patch.size() >= kLarge && flood.is_flat(patch)) continue;
      Patch& kind = patch.size() >= kLarge ? ground : small;
      kind.insert(kind.end(), patch.begin(), patch.end());
    }
  }
  for (const Place at : small) flood.give_back(at);
  size_t done = 0;
  for (int round = 0; round < kRim; ++round) {
    for (const size_t end = ground.size(); done < end; ++done)
      flood.spread(ground[done], kGrain, ground);
  }
  return ground;
}

}  // namespace

Ground::Ground(const Picture& tile)
    : shares(tile.width, tile.height),
      width_(tile.width),
      pixels_(static_cast<size_t>(tile.width * tile.height)) {
  for (const auto [y, x] : places_of_ground(tile)) {
    pixels_[static_cast<size_t>(y * width_ + x)] = true;
    shares.under(y, x) = Share::kAll;
  }
  for (int y = 0; y < tile.height; ++y) {
    for (int x = 0; x < tile.width; ++x) {
      Share& share = shares.under(y, x);
      if (share == Share::kAll && !has(y, x) && tile.opacity(y, x) != 0) share = Share::kSome;
    }
  }
}

}  // namespace nic::screen
