// `check_kernels --bench`: a table of each operator's time on each instruction set.
#pragma once

struct Choices;

void bench(Choices& choices);
