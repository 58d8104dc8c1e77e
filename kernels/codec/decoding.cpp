// A tile's pixels need the latents within a halo around it, and those to its right and below are
// not decoded yet. So each tile paints a rectangle that lies one halo further up and to the left,
// from a window that reaches two halos that way. Only strips that deep outlive their tile.
#include "codec/decoding.hpp"

#include "codec/layers.hpp"
#include "codec/preview.hpp"
#include "codec/reading.hpp"
#include "codec/tiling.hpp"
#include "devices/cpu.hpp"

namespace nic {
namespace {

using rows::Array;

// Along one axis, in cells.
struct Reach {
  int first, start, end;  // The window's start, and the tile's start and end.
  int painted, painted_end;
  int kept;  // How many at the window's end the next tile's window shares.

  Reach(int tile_start, int tile_end, int total, int halo)
      : first(std::max(0, tile_start - 2 * halo)),
        start(tile_start),
        end(tile_end),
        painted(std::max(0, start - halo)),
        painted_end(end == total ? end : std::max(0, end - halo)),
        kept(end == total ? 0 : std::min(2 * halo, end)) {}

  int size() const { return end - first; }
  int earlier() const { return start - first; }
};

void put_pixels(const Canvas& from, const Canvas& to) {
  for (int row = 0; row < to.height; ++row) {
    const uint8_t* rgb = from.at(row, 0);
    if (to.channels == 3 && !to.gray) {
      std::copy_n(rgb, 3 * to.width, to.at(row, 0));
      continue;
    }
    for (int x = 0; x < to.width; ++x, rgb += 3) to.put(to.at(row, x), rgb[0], rgb[1], rgb[2]);
  }
}

class Tiler {
 public:
  explicit Tiler(const Decoding& decoding)
      : d_(decoding),
        model_(d_.model),
        tiling_(model_, d_.file),
        latent_(model_.tensors[model_.latent()]),
        lambda_(model_.lambda(d_.file.quality)),
        halo_(d_.synthesis.halo) {}

  uint64_t run() {
    const Grid whole = tiling_.whole;
    if (d_.region) return decode_region(*d_.region), stages_read_;
    if (tiling_.count == 1 && tiling_.all().fits(model_.pane) && &d_.priors == &d_.painter &&
        !has_stand_in()) {
      const auto space = read(0);
      paint(*space, tiling_.all(), tiling_.all(),
            [&] { space->run_both(model_.last, d_.synthesis.graph); });
      return stages_read_;
    }
    // Each tile takes the strip above it, and leaves its own last rows in that place.
    if (halo_ != 0 && whole.rows > tiling_.tile.rows)
      above_ = d_.priors.lend({std::min(2 * halo_, whole.rows), whole.columns});
    if (halo_ != 0 && whole.columns > tiling_.tile.columns) {
      beside_ = d_.priors.lend({std::min(tiling_.tile.rows + 2 * halo_, whole.rows),
                                std::min(2 * halo_, whole.columns)});
    }
    if (d_.rehearsal) {  // The second tile of the second row has a whole window.
      const auto columns = static_cast<size_t>(d_.file.columns());
      decode((columns > 1) + (tiling_.count > columns ? columns : 0));
    }
    for (size_t index = 0; index < tiling_.count && !d_.rehearsal; ++index) {
      if (index != 0) d_.context.between_tiles();
      decode(index);
    }
    return stages_read_;
  }

 private:
  bool has_stand_in() const { return !d_.file.complete && has_preview(d_.file); }

  std::unique_ptr<Space> read(size_t index) {
    std::unique_ptr<Space> space = d_.priors.lend(tiling_.box(index).grid());
    Reading reading(d_, index, lambda_);
    Walk{d_.context, model_, d_.priors, reading}.along(*space, lambda_);
    stages_read_ += reading.stages_read();
    if (stages_read_ != 0 || d_.rehearsal || has_stand_in()) return space;
    throw Error(NIC_CUT_SHORT,
                "too little of the file has arrived: not even its first stage is whole");
  }

  void decode(size_t index) {
    const Box box = tiling_.box(index);
    const Grid own = box.grid();
    const Reach down(box.top, box.bottom, tiling_.whole.rows, halo_);
    const Reach across(box.left, box.right, tiling_.whole.columns, halo_);
    const Box painted{down.painted, across.painted, down.painted_end, across.painted_end};
    const uint64_t before = stages_read_;
    std::unique_ptr<Space> tile =
        has_stand_in() && index >= d_.file.tiles.size() ? nullptr : read(index);
    if (has_stand_in() && stages_read_ == before)
      return paint_preview(d_.file, d_.canvas, pixels_of(painted));
    const Box held{down.first, across.first, down.end, across.end};
    // The strips stay with the priors. If those are on the host, so is the window until it is full.
    Device& holder = held.fits(model_.pane) ? d_.painter : d_.priors;
    const auto wide = holder.lend(held.grid());
    const bool together = &d_.priors == &holder;
    const size_t latent = model_.latent();
    const Cells window{latent_, together ? wide->resident(latent) : wide->input(latent)};
    const auto copy = [&](const Region& from, const Region& to, Grid size) {
      (together ? wide : tile)->copy(from, to, latent_.at(size));
    };
    const auto kept = [&](Space& space) { return Cells{latent_, space.resident(latent)}; };

    const Region centre = window.at(down.earlier(), across.earlier());
    Array part = window.map;
    part.data = part.line<float>(0, centre.top) + centre.left;
    part.shape = latent_.at(own);
    const bool placed = tile->place(latent, part);
    tile->run(model_.last);
    tile->finish();
    if (!placed) copy(kept(*tile).at(0, 0), centre, own);
    if (down.earlier() != 0)
      copy(kept(*above_).at(0, box.left), window.at(0, across.earlier()),
           {down.earlier(), own.columns});
    if (across.earlier() != 0)
      copy(kept(*beside_).at(0, 0), window.at(0, 0), {down.size(), across.earlier()});
    if (down.kept != 0) {
      copy(window.at(down.size() - down.kept, across.earlier()), kept(*above_).at(0, box.left),
           {down.kept, own.columns});
    }
    if (across.kept != 0)
      copy(window.at(0, across.size() - across.kept), kept(*beside_).at(0, 0),
           {down.size(), across.kept});
    if (!d_.priors.is_remote()) tile.reset();  // Elsewhere, the copies may still be reading it.
    synthesise_in_panes(*wide, window, held, painted, model_.pane);
  }

  // It needs only the tiles that its halo reaches.
  void decode_region(const Rectangle& region) {
    const Box painted = Tiling::cells_of(region, model_.align),
              held = tiling_.with_halo(painted, halo_);
    const int pane = std::min(model_.pane, model_.tile / model_.align + 2 * halo_);
    Device& holder = held.fits(pane) ? d_.painter : d_.priors;
    const auto wide = holder.lend(held.grid());
    const bool together = &d_.priors == &holder;
    const size_t latent = model_.latent();
    const Cells window{latent_, together ? wide->resident(latent) : wide->input(latent)};
    for (size_t index = 0; index < tiling_.count; ++index) {
      const Box box = tiling_.box(index), shared = box.with_halo(0, held);
      if (shared.is_empty()) continue;
      d_.context.between_tiles();
      const auto tile = read(index);
      tile->run(model_.last);
      tile->finish();
      const Cells own{latent_, tile->resident(latent)};
      tile->copy(own.at(shared.top - box.top, shared.left - box.left),
                 window.at(shared.top - held.top, shared.left - held.left),
                 latent_.at(shared.grid()));
      tile->finish();
    }
    synthesise_in_panes(*wide, window, held, painted, pane);
  }

  void synthesise_in_panes(Space& wide, const Cells& window, const Box& held, const Box& painted,
                           int side) const {
    if (held.fits(side)) return synthesise(wide, held, painted);
    const size_t latent = model_.latent();
    wide.finish();
    for (const Box& pane : panes_of(painted, side, halo_, held)) {
      const Box seen = pane.with_halo(halo_, held);
      const auto space = d_.painter.lend(seen.grid());
      const Region from = window.at(seen.top - held.top, seen.left - held.left);
      if (&d_.priors == &d_.painter)
        space->copy(from, {space->resident(latent)}, latent_.at(seen.grid()));
      else
        wide.copy(from, {space->input(latent)}, latent_.at(seen.grid()));
      synthesise(*space, seen, pane);
    }
  }

  void synthesise(Space& space, const Box& held, const Box& painted) const {
    paint(space, held, painted, [&] {
      set_lambda(space, lambda_);
      space.run(d_.synthesis.graph);
    });
  }

  Rectangle pixels_of(const Box& box) const {
    const int align = model_.align, top = box.top * align, left = box.left * align;
    return {top, left, std::min(box.bottom * align, static_cast<int>(d_.file.height)) - top,
            std::min(box.right * align, static_cast<int>(d_.file.width)) - left};
  }

  // The space has the latent of the cells that are `held`.
  template <typename Run>
  void paint(Space& space, const Box& held, const Box& painted, Run run) const {
    const int align = model_.align;
    const auto [top, left, rows, columns] = pixels_of(painted);
    if (rows <= 0 || columns <= 0) return space.finish();
    const int y = top - held.top * align, x = left - held.left * align;
    if (model_.bands != 0) {
      run();
      const Array made = space.output(model_.pixels());
      space.finish();
      const rows::Shape all{model_.bands, d_.canvas.height, d_.canvas.width};
      return copy_on_host({made, y, x},
                          {Array::dense(d_.bands, rows::Type::kFloat, all), top, left},
                          {model_.bands, rows, columns});
    }
    const Canvas part = d_.canvas.part({top, left, rows, columns});
    const rows::Shape shape{3, held.grid().rows * align, held.grid().columns * align};
    const bool placed = space.place(model_.pixels(), Array::pixels(shape, part, y, x));
    run();
    if (d_.canvas_is_remote) {
      space.finish();
      space.copy({space.resident(model_.pixels()), y, x},
                 {Array::pixels(shape, d_.canvas, 0, 0), top, left}, {3, rows, columns});
    } else if (!placed) {
      const Canvas made = space.output(model_.pixels()).canvas;
      space.finish();
      d_.context.timed(kCopyStep,
                       [&] { put_pixels(made.part(y, x, part.height, part.width), part); });
    }
    space.finish();
  }

  const Decoding& d_;
  const Model& model_;
  const Tiling tiling_;
  const Tensor& latent_;
  const float lambda_;
  const int halo_;
  std::unique_ptr<Space> above_, beside_;
  uint64_t stages_read_ = 0;
};

}  // namespace

void check_fit(const Model& model, const File& file, const std::string& engine_id) {
  if (file.model_id != model.id && file.model_id != model.first_id) {
    throw Error(NIC_WRONG_MODEL,
                "the file needs model " + file.model_id + ", and this is " + model.id);
  }
  if (file.engine_id.empty() && !engine_id.empty()) {
    throw Error(NIC_UNSUPPORTED,
                "the file needs FP32 priors, and the engines " + engine_id + " have FP16 ones",
                NIC_USE_THE_CPU);
  }
  if (file.engine_id != engine_id) {
    throw Error(NIC_UNSUPPORTED,
                "the file was made with FP16 priors and is tied to the TensorRT engines " +
                    file.engine_id + ", so nothing else can decode it",
                NIC_USE_ITS_ENGINES);
  }
  if (file.bands != model.bands) throw Error(NIC_DAMAGED, "the file's bands are not its model's");
  static_cast<void>(Tiling(model, file));
  try {
    const std::vector<double> epsilons = file.epsilons(model.stages.size());
    for (size_t stage = 0; stage < epsilons.size(); ++stage) {
      if (const auto& bins = model.stages[stage].bins) bins->margin(epsilons[stage]);
    }
  } catch (const std::invalid_argument& error) {
    throw Error(NIC_DAMAGED, std::string("the file is malformed: ") + error.what());
  }
}

uint64_t Decoding::run() const {
  check_fit(model, file, engine_id);
  if (file.bands != 0 && !bands) throw Error(NIC_BAD_ARGUMENT, "bands need planes of floats");
  if (file.layered && canvas_is_remote)
    throw Error(NIC_BAD_ARGUMENT, "screen layers are painted on the host");
  const uint64_t stages = file.bare ? 0 : Tiler(*this).run();
  if (!rehearsal) paint_layers(file, canvas);
  return stages;
}

}  // namespace nic
