// Runs programs. The results do not depend on the number of threads.
#pragma once

#include <list>
#include <memory>

#include "base/buffer.hpp"
#include "rows/instruction_sets.hpp"
#include "rows/plan.hpp"
#include "rows/pool.hpp"

namespace nic::rows {

// It keeps its memory and its latest plans, and serves one caller at a time.
class Runner {
 public:
  Runner(Pool& pool, InstructionSet set) : pool_(pool), kernels_(set.kernels) {}

  void run(const std::shared_ptr<const Program>& program, const std::vector<Array>& inputs,
           const std::vector<Array>& outputs);
  size_t bytes() const;
  void release();

 private:
  struct Plans {
    std::weak_ptr<const Program> program;
    std::vector<int> key;
    std::optional<Plan> by_layers;
    std::vector<Plan> for_threads;  // Otherwise.
  };

  Plans& plans_for(const std::shared_ptr<const Program>& program, const Call& call, int threads);
  void in_bands(const Call& call, std::vector<Plan>& plans);
  void in_layers(const Call& call, const Plan& plan, int threads);

  Pool& pool_;
  const Kernel* kernels_;
  std::vector<Buffer> scratch_;
  std::list<Plans> plans_;  // The latest first.
};

}  // namespace nic::rows
