// Runs a program. Its results depend neither on the number of threads nor on AVX-512.
#pragma once

#include <mutex>

#include "plan.hpp"
#include "pool.hpp"

namespace nic::rows {

// Whether this processor has what the operators need: AVX2 and FMA.
bool supported();

// Several threads may use one at once.
class Runner {
 public:
  // With `avx512`, convolutions use AVX-512 if the processor has it.
  Runner(Program program, bool avx512);

  void run(std::vector<Array> inputs, std::vector<Array> outputs, Pool& pool);

 private:
  struct Plans {
    std::vector<Shape> shapes;
    std::vector<Plan> bands;
  };

  const Program program_;
  const bool avx512_;
  std::mutex mutex_;
  std::shared_ptr<const Plans> last_;  // The next call is most often of the same size.
};

}  // namespace nic::rows
