# libnic as a shared and a static library, nicenc and nicdec, and what installs them.
include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

find_package(ZLIB)
find_path(WEBP_INCLUDE_DIR webp/decode.h)
find_library(WEBP_LIBRARY NAMES webp)
find_package(PNG)
if(NOT ZLIB_FOUND OR NOT WEBP_INCLUDE_DIR OR NOT WEBP_LIBRARY OR NOT PNG_FOUND)
  message(FATAL_ERROR "This needs zlib, libwebp and libpng. On Debian: apt install zlib1g-dev libwebp-dev libpng-dev")
endif()

file(GLOB interface CONFIGURE_DEPENDS kernels/api/*.cpp)
add_library(api OBJECT ${interface})
target_compile_definitions(api PRIVATE NIC_BUILDING_SHARED)
target_include_directories(api SYSTEM PRIVATE ${WEBP_INCLUDE_DIR})
target_link_libraries(api PRIVATE core ZLIB::ZLIB)
foreach(target nic nic_static)
  if(target STREQUAL nic)
    add_library(nic SHARED)
  else()
    add_library(nic_static STATIC)
  endif()
  target_link_libraries(${target} PRIVATE $<BUILD_INTERFACE:core> ZLIB::ZLIB ${WEBP_LIBRARY})
  target_sources(${target} PRIVATE $<TARGET_OBJECTS:core> $<TARGET_OBJECTS:api>)
endforeach()
set_target_properties(nic PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 0)
target_include_directories(nic INTERFACE $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)

# Each shipped model is assembled into the two commands, under the id that is its file's name.
file(GLOB models CONFIGURE_DEPENDS models/*.nicm)
file(READ models/index.json index)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS models/index.json)
set(section ".section .rodata")
if(APPLE)
  set(section ".const")
elseif(WIN32)
  set(section ".section .rdata,\"dr\"")
endif()
foreach(model ${models})
  get_filename_component(id ${model} NAME_WE)
  string(APPEND embedded
    "extern const uint8_t start_${id}[] asm(\"nic_start_${id}\"), end_${id}[] asm(\"nic_end_${id}\");\n"
    "asm(R\"(${section}\nnic_start_${id}: .incbin \"${model}\"\nnic_end_${id}:\n.text)\");\n")
  string(REGEX MATCH "\"([a-z-]+)\": \"${id}\"" named "${index}")
  string(REGEX MATCH "\"([a-z]+)\": \"${CMAKE_MATCH_1}\"" tuned "${index}")
  string(APPEND entries "{\"${id}\", \"${CMAKE_MATCH_1}\", start_${id}, end_${id}}, ")
endforeach()
file(CONFIGURE OUTPUT built_in_models.cpp @ONLY CONTENT
  "#include \"tools/command.hpp\"\n${embedded}const BuiltIn kBuiltIn[] = {${entries}{}};\n")
set_source_files_properties(${CMAKE_CURRENT_BINARY_DIR}/built_in_models.cpp PROPERTIES OBJECT_DEPENDS "${models}")

add_library(command STATIC kernels/tools/command.cpp kernels/tools/files.cpp
  kernels/tools/png_reader.cpp kernels/tools/png_writer.cpp ${CMAKE_CURRENT_BINARY_DIR}/built_in_models.cpp)
target_compile_definitions(command PRIVATE NIC_VERSION="${PROJECT_VERSION}")
target_link_libraries(command PUBLIC nic_static settings PNG::PNG ZLIB::ZLIB)
foreach(name nicdec nicenc)
  add_executable(${name} kernels/tools/${name}.cpp)
  target_link_libraries(${name} PRIVATE command)
endforeach()

file(RELATIVE_PATH up /${CMAKE_INSTALL_LIBDIR}/pkgconfig /)
file(CONFIGURE OUTPUT nic.pc @ONLY CONTENT [[
prefix=${pcfiledir}/@up@
libdir=${prefix}/@CMAKE_INSTALL_LIBDIR@
includedir=${prefix}/@CMAKE_INSTALL_INCLUDEDIR@
modeldir=${prefix}/@CMAKE_INSTALL_DATADIR@/nic

Name: nic
Description: Encoder and decoder for the nic learned image format
Version: @PROJECT_VERSION@
Cflags: -I${includedir}
Libs: -L${libdir} -lnic
]])
write_basic_package_version_file(nicConfigVersion.cmake COMPATIBILITY SameMajorVersion)
install(TARGETS nic EXPORT nicConfig)
install(TARGETS nicdec nicenc)
install(EXPORT nicConfig NAMESPACE nic:: DESTINATION ${CMAKE_INSTALL_LIBDIR}/cmake/nic)
install(FILES ${CMAKE_BINARY_DIR}/nicConfigVersion.cmake DESTINATION ${CMAKE_INSTALL_LIBDIR}/cmake/nic)
install(FILES ${CMAKE_BINARY_DIR}/nic.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
install(FILES kernels/include/nic.h TYPE INCLUDE)
install(FILES ${models} models/index.json DESTINATION ${CMAKE_INSTALL_DATADIR}/nic)
