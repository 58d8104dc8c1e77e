// PNG files, by libpng.
#pragma once

#include <cstdio>
#include <map>
#include <string>
#include <vector>

#include "nic.h"

// `metadata` is as nic_read_metadata gives it. False if the file could not be written.
bool write_png(std::FILE* file, const nic_header& header, const uint8_t* pixels,
               const std::map<nic_metadata, std::string>& metadata);

// Upright, with 8 bits for each sample.
struct Png {
  uint32_t width = 0, height = 0, channels = 0;
  std::vector<uint8_t> pixels, profile;
};

// Throws for a file that is damaged or too large, or whose frames, depth or colours would be lost.
Png read_png(const std::vector<uint8_t>& file, const std::string& name, uint64_t max_pixels);
