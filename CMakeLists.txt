cmake_minimum_required(VERSION 3.18)
project(nic LANGUAGES CXX)

option(NIC_WERROR "Treat warnings in the kernels as errors" OFF)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

add_library(coder STATIC
  kernels/guard.cpp kernels/rans_avx2.cpp kernels/rans_plain.cpp kernels/stream.cpp
  kernels/tables.cpp)
nanobind_add_module(_kernels NB_SUPPRESS_WARNINGS kernels/bindings.cpp)
target_link_libraries(_kernels PRIVATE coder)

if(NOT MSVC)
  foreach(target coder _kernels)
    target_compile_options(${target} PRIVATE -Wall -Wextra -Wshadow -Wconversion
      $<$<BOOL:${NIC_WERROR}>:-Werror>)
  endforeach()
endif()

install(TARGETS _kernels LIBRARY DESTINATION nicrun)
