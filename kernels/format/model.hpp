// The one reader of packed models. docs/format.md gives their bytes.
#pragma once

#include <memory>
#include <optional>
#include <string_view>

#include "coder/guard.hpp"
#include "coder/tables.hpp"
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

  rows::Shape at(Grid grid) const {
    return {channels, height * (by_rows ? grid.rows : 1), width * (by_columns ? grid.columns : 1)};
  }
  size_t values(Grid grid) const {
    const rows::Shape shape = at(grid);
    return static_cast<size_t>(shape.channels) * static_cast<size_t>(shape.height) *
           static_cast<size_t>(shape.width);
  }
};

struct Graph {
  std::vector<size_t> inputs, outputs;  // Tensors.
  std::shared_ptr<const rows::Program> program;
};

// The graph takes the neighbours at the taps and the guide, and gives the mean and log(scale).
struct Wavefront {
  Graph graph;
  std::optional<Graph> finish;
  size_t symbols = 0;  // The tensor in which `finish` takes a diagonal's.
  std::vector<std::array<int, 2>> taps;
};

struct Stage {
  std::optional<Graph> prior;
  size_t guide = 0, symbols = 0;
  uint32_t first_table = 0, tables_per_level = 0;
  std::optional<Bins> bins;
  std::optional<Wavefront> wavefront;
};

struct Synthesis {
  std::string name;
  int halo;  // In cells.
  Graph graph;
  // For a light one: the model's last graph and this as one, whose pixels stand for the latent.
  std::optional<Graph> from_stages;
};

// With one of the pack's syntheses. Nothing in it changes, so threads may share it.
struct Model {
  static constexpr size_t kLambda = 0, kGrid = 1;  // The first two tensors.

  // An empty name takes the first synthesis.
  Model(Bytes pack, std::string_view synthesis_name);

  float lambda(int quality) const;
  size_t latent() const { return last.outputs[0]; }

  std::string id, first_id;
  int align, tile;
  int levels;               // If lambda is a level. Otherwise 0.
  double low, high, power;  // Of lambda. A fixed rate has low = high = 1.
  std::vector<Tensor> tensors;
  std::vector<Stage> stages;
  Graph last;  // It gives the latent.
  Synthesis synthesis;
  std::unique_ptr<const Tables> tables;
};

}  // namespace nic
