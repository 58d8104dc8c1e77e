cmake_minimum_required(VERSION 3.18)
project(nic LANGUAGES CXX)

option(NIC_WERROR "Treat warnings in the kernels as errors" OFF)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

add_library(coder STATIC
  kernels/coder/guard.cpp kernels/coder/rans_avx2.cpp kernels/coder/rans_avx512.cpp
  kernels/coder/rans_plain.cpp kernels/coder/stream.cpp kernels/coder/tables.cpp)
add_library(rows STATIC
  kernels/rows/arithmetic.cpp kernels/rows/attention.cpp kernels/rows/conv_avx512.cpp
  kernels/rows/convolutions.cpp kernels/rows/moves.cpp kernels/rows/plan.cpp kernels/rows/pool.cpp
  kernels/rows/program.cpp kernels/rows/run.cpp)
target_link_libraries(rows PRIVATE Threads::Threads)
nanobind_add_module(_kernels NB_SUPPRESS_WARNINGS NB_DOMAIN nicrun
  kernels/module.cpp kernels/coder/bindings.cpp kernels/rows/bindings.cpp)
target_link_libraries(_kernels PRIVATE coder rows)

if(NOT MSVC)
  foreach(target coder rows _kernels)
    target_compile_options(${target} PRIVATE -Wall -Wextra -Wshadow -Wconversion
      $<$<BOOL:${NIC_WERROR}>:-Werror>)
  endforeach()
endif()

install(TARGETS _kernels LIBRARY DESTINATION nicrun)
