// A layer's colours, as the leaves of a binary tree in which like colours lie together. A pixel is
// coded as the way to its leaf, so what is learned of one colour also serves those near it.
#pragma once

#include <array>

#include "screen/bits.hpp"

namespace nic::screen {

using Colour = std::array<uint8_t, 3>;

constexpr int kMaxColours = 255, kMaxDepth = 14;
constexpr uint8_t kNoColour = 255;  // The index of a pixel that the layer does not cover.

struct Palette {
  // It parts the colours from `first` up to `end`, at `middle`.
  struct Fork {
    int first, middle, end;
  };

  // The forks are in preorder, so the way to a leaf needs no links. `turn` gets a fork's number and
  // its depth, and says whether to take the later colours.
  template <typename Turn>
  uint8_t descend(Turn turn) const {
    int first = 0, end = static_cast<int>(colours.size());
    for (int fork = 0, depth = 0; end - first > 1; ++depth) {
      const int middle = forks.data()[fork].middle;
      const bool later = turn(fork, depth, middle);
      fork += later ? middle - first : 1;
      (later ? first : end) = middle;
    }
    return static_cast<uint8_t>(first);
  }

  uint8_t clear() const { return static_cast<uint8_t>(colours.size() - 1); }
  bool paints(uint8_t index) const { return index < colours.size() - has_clear; }
  // By a new first fork, so the tree must have room for one more colour and one more level.
  void add_clear() {
    const int count = static_cast<int>(colours.size());
    forks.insert(forks.begin(), {0, count, count + 1});
    colours.push_back(colours.back());
    has_clear = true;
  }

  std::vector<Colour> colours;
  std::vector<Fork> forks;
  bool has_clear = false;  // Then the last colour is not painted, and the network's picture shows.
};

// For a reader, `given` is empty.
template <typename Coder>
Palette code_palette(Coder& coder, const Palette& given) {
  Palette made;
  Tally is_fork;
  SmallByte steps[3];
  Colour last{};
  const auto branch = [&](const auto& self, int depth) -> void {
    const size_t fork = made.forks.size(), leaf = made.colours.size();
    const auto count = [&] { return static_cast<int>(made.colours.size()); };
    if (is_fork.code(coder, fork < given.forks.size() && given.forks[fork].first == count())) {
      if (depth == kMaxDepth || fork + 1 == kMaxColours)
        throw Error(NIC_DAMAGED, "its screen layer has too many colours");
      made.forks.push_back({count(), 0, 0});
      self(self, depth + 1);
      made.forks[fork].middle = count();
      self(self, depth + 1);
      made.forks[fork].end = count();
      return;
    }
    const Colour colour = leaf < given.colours.size() ? given.colours[leaf] : Colour{};
    const uint8_t green = steps[1].code(coder, static_cast<uint8_t>(colour[1] - last[1]));
    for (size_t c = 0; c < 3; ++c) {
      last[c] = static_cast<uint8_t>(last[c] + green);
      if (c == 1) continue;
      last[c] = static_cast<uint8_t>(
          last[c] + steps[c].code(coder, static_cast<uint8_t>(colour[c] - last[c])));
    }
    made.colours.push_back(last);
  };
  branch(branch, 0);
  made.has_clear = Tally().code(coder, given.has_clear);
  return made;
}

}  // namespace nic::screen
