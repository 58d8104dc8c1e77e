// Writes a PNG, a row at a time.
#pragma once

#include <cstdio>
#include <map>
#include <string>

#include "nic.h"

// `metadata` is as nic_read_metadata gives it. False if the file could not be written.
bool write_png(std::FILE* file, const nic_header& header, const uint8_t* pixels,
               const std::map<nic_metadata, std::string>& metadata);
