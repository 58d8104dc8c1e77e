// Files by their names in UTF-8, on any system. A name of "-" is standard input or output.
#pragma once

#include <cstdint>
#include <cstdio>
#include <functional>
#include <string>
#include <vector>

// The command's arguments in UTF-8, without its own name.
std::vector<std::string> arguments(int count, char** given);

// Of a file that does not start with `magic`, only enough to say what it is.
std::vector<uint8_t> read_file(const std::string& name, const char* magic);

bool is_same_file(const std::string& a, const std::string& b);

// The file appears whole or not at all. `write` returns false if it could not.
void write_file(const std::string& name, const std::function<bool(std::FILE*)>& write);
