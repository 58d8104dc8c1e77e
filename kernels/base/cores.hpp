// How many cores this process may use.
#pragma once

#include <string>

namespace nic {

// A container's CPU quota counts too. `system` is where /proc and /sys are.
int usable_cores(const std::string& system = "");

}  // namespace nic
