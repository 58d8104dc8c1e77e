#include "codec/chain.hpp"

namespace nic {

void Walk::along(Space& space, float lambda, size_t stages) const {
  const bool encoding = party.wants_targets();
  const std::vector<size_t>& needed_until = model.needed_until[encoding];
  set_lambda(space, lambda);
  space.zero(Model::kGrid);
  for (size_t index = 0; index < std::min(stages, model.stages.size()); ++index) {
    const Stage& stage = model.stages[index];
    const auto is_zero = [&] { return !party.is_coded() && !stage.wavefront; };
    // A stage of zeros needs no scales.
    if (is_zero() && stage.bins && needed_until[stage.guide] == index) space.drop(stage.guide);
    if (stage.prior) space.run(*stage.prior);
    if (encoding) space.run(stage.target);
    do {
      if (is_zero()) {
        space.zero(stage.symbols);
        continue;
      }
      if (party.exchange_narrow(space, index)) continue;
      rows::Array guide{}, target{};
      if (stage.bins) guide = space.output(stage.guide);
      if (encoding) target = space.output(model.graphs[stage.target].outputs[0]);
      if (stage.bins || encoding) space.finish();
      const rows::Array symbols = space.input(stage.symbols);
      if (!stage.wavefront) {
        party.exchange({index, symbols.shape, static_cast<float*>(guide.data),
                        static_cast<float*>(target.data), static_cast<int32_t*>(symbols.data)});
        continue;
      }
      const auto all = [&] { sweep(index, guide, encoding ? &target : nullptr, symbols); };
      device.is_remote() ? all() : context.timed(static_cast<int>(stage.wavefront->graph), all);
    } while (!party.accept());
    for (size_t tensor = 0; tensor < needed_until.size(); ++tensor) {
      if (needed_until[tensor] == index) space.forget(tensor);
    }
  }
}

}  // namespace nic
