// Writes a tile stage by stage: how many are left out, a check for each but the last, and the
// stream.
#pragma once

#include "codec/chain.hpp"
#include "coder/stream.hpp"

namespace nic {

// Fills a run's symbols, in place of rounding its targets.
using Hook = std::function<void(const Run&)>;

// To the nearest, and at a tie to the even one.
void round_all(const float* values, size_t count, int32_t* to);

// Stages of zeros wait until a later one has something to say, so the last are left out.
class Writing : public Party {
 public:
  Writing(const Model& model, float lambda, std::vector<double> epsilons, uint32_t seed, int simd,
          const Hook& hook, bool has_features)
      : model_(model),
        lambda_(lambda),
        epsilons_(std::move(epsilons)),
        coder_(*model.tables, epsilons_[0], seed, simd),
        hook_(hook),
        has_features_(has_features) {}

  bool wants_targets() const override { return has_features_; }
  bool is_coded() const override { return true; }
  void exchange(const Run& run) override;
  bool accept() override { return true; }
  Data finish() const;

 private:
  struct Zeros {
    size_t stage;
    rows::Shape shape;
    std::vector<float> guide;
  };

  void put(size_t stage, rows::Shape shape, const float* guide, const int32_t* symbols);

  const Model& model_;
  const float lambda_;
  const std::vector<double> epsilons_;
  Encoder coder_;
  const Hook& hook_;
  const bool has_features_;
  std::vector<Zeros> waiting_;
  Data checks_;
  size_t latest_ = 0;  // The last stage that is in the stream.
};

}  // namespace nic
