#include "base/cores.hpp"

#include <algorithm>
#include <thread>

#ifdef __linux__
#include <sched.h>

#include <cmath>
#include <cstdio>
#endif

namespace nic {

#ifdef __linux__
namespace {

std::string text_of(const std::string& path) {
  char text[4096];
  std::FILE* const file = std::fopen(path.c_str(), "r");
  if (!file) return "";
  const size_t size = std::fread(text, 1, sizeof text, file);
  std::fclose(file);
  return {text, size};
}

// The time that is allowed, and its period. No limit is "max" or -1.
int within(int cores, const std::string& quota) {
  double allowed = 0, period = 0;
  if (std::sscanf(quota.c_str(), "%lf %lf", &allowed, &period) != 2 || allowed <= 0 || period <= 0)
    return cores;
  return static_cast<int>(std::min<double>(cores, std::ceil(allowed / period)));
}

}  // namespace

int usable_cores(const std::string& system) {
  cpu_set_t allowed;
  int cores = sched_getaffinity(0, sizeof allowed, &allowed) == 0
                  ? CPU_COUNT(&allowed)
                  : static_cast<int>(std::max(std::thread::hardware_concurrency(), 1u));
  const std::string groups = "\n" + text_of(system + "/proc/self/cgroup"),
                    root = system + "/sys/fs/cgroup";
  const size_t line = groups.find("\n0::/");
  std::string own = line == groups.npos ? "/" : groups.substr(line + 4);
  // In version 2 of control groups, each one above ours limits it too.
  for (own = own.substr(0, own.find('\n')) + "/"; !own.empty();) {
    own.resize(own.rfind('/'));
    cores = within(cores, text_of(root + own + "/cpu.max"));
  }
  return within(cores,
                text_of(root + "/cpu/cpu.cfs_quota_us") + text_of(root + "/cpu/cpu.cfs_period_us"));
}
#else
int usable_cores(const std::string&) {
  return static_cast<int>(std::max(std::thread::hardware_concurrency(), 1u));
}
#endif

}  // namespace nic
