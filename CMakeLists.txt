# By default: libnic, nicenc, nicdec and the checker. With NIC_PYTHON, or under pip, the extension.
cmake_minimum_required(VERSION 3.18)
file(STRINGS pyproject.toml version REGEX "^version = ")
string(REGEX MATCH "[0-9.]+" version "${version}")
project(nic VERSION ${version} LANGUAGES CXX)

option(NIC_PYTHON "Build only the Python extension" OFF)
option(NIC_WERROR "Treat warnings as errors" OFF)
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)

add_library(settings INTERFACE)
target_include_directories(settings INTERFACE kernels kernels/include)
if(NOT MSVC)
  # With contraction off, a sum is fused only where the source says so.
  target_compile_options(settings INTERFACE -Wall -Wextra -Wshadow -Wconversion -ffp-contract=off
    $<$<BOOL:${NIC_WERROR}>:-Werror>)
endif()
if(MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # GCC does not align the stack for wide registers on Windows.
  target_compile_options(settings INTERFACE -Wa,-muse-unaligned-vector-move)
  target_link_options(settings INTERFACE -static)  # So that nothing needs MinGW's own DLLs.
endif()
if(NOT EMSCRIPTEN)
  find_package(Threads REQUIRED)
  target_link_libraries(settings INTERFACE Threads::Threads)
endif()

file(GLOB_RECURSE sources CONFIGURE_DEPENDS kernels/base/*.cpp kernels/coder/*.cpp
  kernels/codec/*.cpp kernels/devices/*.cpp kernels/format/*.cpp kernels/rows/*.cpp
  kernels/screen/*.cpp)
add_library(core OBJECT ${sources})
target_link_libraries(core PUBLIC settings)
if(NOT MSVC)
  # Their speed hardly counts, so they are built small.
  set_source_files_properties(kernels/format/file.cpp kernels/format/file_writer.cpp
    kernels/format/model.cpp kernels/codec/request.cpp kernels/rows/program.cpp
    PROPERTIES COMPILE_OPTIONS $<$<CONFIG:Release>:-Os>)
endif()

add_executable(check_kernels EXCLUDE_FROM_ALL kernels/tools/check_kernels.cpp
  kernels/tools/bench.cpp kernels/tools/emulated.cpp kernels/tools/random_programs.cpp)
target_link_libraries(check_kernels PRIVATE core)
set_source_files_properties(kernels/tools/emulated.cpp PROPERTIES COMPILE_OPTIONS "-Wno-psabi;-O1")

if(NIC_PYTHON OR SKBUILD)
  find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
  find_package(nanobind CONFIG REQUIRED)
  file(GLOB bindings CONFIGURE_DEPENDS kernels/python/*.cpp)
  nanobind_add_module(_kernels NB_SUPPRESS_WARNINGS NB_DOMAIN nicrun ${bindings})
  target_link_libraries(_kernels PRIVATE core)
  install(TARGETS _kernels LIBRARY DESTINATION nicrun)
  install(DIRECTORY models/ DESTINATION nicrun/models)
elseif(EMSCRIPTEN)
  include(runtime/web/web.cmake)
else()
  include(kernels/native.cmake)
endif()
