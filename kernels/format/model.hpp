// What a pack says of its model: the tensors, and the graphs that make them. A device runs those.
#pragma once

#include <memory>
#include <optional>

#include "coder/guard.hpp"
#include "coder/tables.hpp"
#include "format/pack.hpp"
#include "rows/operator.hpp"

namespace nic {

struct Grid {
  int rows, columns;  // Of cells.
};

struct Tensor {
  rows::Type type;
  int channels;
  int height, width;  // For each cell, if it follows the grid.
  bool by_rows, by_columns;
  bool opaque =
      false;  // Only graphs know its layout, and the sizes say just how much room it needs.

  // Throws if it would be over 1 GiB.
  rows::Shape at(Grid grid) const;
  size_t values(Grid grid) const { return at(grid).values(); }
};

struct Graph {
  std::string name;                     // The pack's part of this name is its row program.
  std::vector<size_t> inputs, outputs;  // Tensors.
};

// The graph takes the neighbours at the taps and the guide, and gives the mean and log(scale).
struct Wavefront {
  size_t graph = 0;
  std::optional<size_t> finish;
  size_t symbols = 0;  // The tensor in which `finish` takes a diagonal's.
  std::vector<std::array<int, 2>> taps;
};

struct Stage {
  std::optional<size_t> prior;
  size_t guide = 0, symbols = 0;
  uint32_t first_table = 0, tables_per_level = 0;
  std::optional<Bins> bins;
  std::optional<Wavefront> wavefront;
  size_t target = 0;                  // The encoder's graph. Its one output is to be rounded.
  std::array<int, 2> bright_codes{};  // The epsilon codes that it needs at qualities 0 and 100.
};

struct Synthesis {
  std::string name;
  int halo;  // In cells.
  size_t graph;
};

// A small picture, from the first stages alone.
struct Sketch {
  int scale;                   // It is so many times smaller.
  size_t stages;               // Those that it needs. The next one's prior gives its last input.
  std::vector<size_t> inputs;  // Tensors.
  std::shared_ptr<const rows::Program> program;
};

// Whether an encoder adds screen layers, and how it then weighs errors.
enum class Screen { kNone, kByPsnr, kByEye };

struct Analysis {
  size_t graph;
  int halo;          // In cells.
  int window;        // The most pixels along a side that a tile should have with its halos.
  int epsilon_code;  // The least of any stage.
  bool gray;         // The model codes no colour.
  Screen screen = Screen::kNone;
};

// Nothing in it changes, so threads may share it.
struct Model {
  static constexpr size_t kLambda = 0, kGrid = 1;  // The first two tensors.
  static constexpr int kWholeTile = 1 << 20;

  explicit Model(Pack& pack);

  float lambda(int quality) const;
  // The first table of a stage that has one for each channel.
  uint32_t first_table(const Stage& stage, float lambda) const;
  size_t latent() const { return graphs[last].outputs[0]; }
  size_t image() const { return tensors.size() - 2; }
  size_t pixels() const { return tensors.size() - 1; }

  std::string id, first_id;
  int align, tile;
  // In cells: the longest side that the analysis and a synthesis take at once, with its halos.
  int pane = kWholeTile;
  bool sees_all = false;  // They look at the whole picture, so it is never cut.
  int bands = 0;          // If it codes an array of so many floats for each pixel, and no colours.
  int levels;             // If lambda is a level. Otherwise 0.
  double low, high, power;  // Of lambda. A fixed rate has low = high = 1.
  std::vector<Tensor> tensors;
  std::vector<Graph> graphs;
  std::vector<Stage> stages;
  size_t last;  // The graph that gives the latent. Those up to it are the priors.
  std::vector<Synthesis> syntheses;
  size_t default_synthesis = 0;
  std::vector<Sketch> sketches;
  std::optional<Analysis> analysis;  // If it can encode.
  std::unique_ptr<const Tables> tables;
  // For each tensor, the last stage that needs it, in a decode and in an encode.
  std::vector<size_t> needed_until[2];
};

}  // namespace nic
