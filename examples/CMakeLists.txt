cmake_minimum_required(VERSION 3.18)
project(to_ppm C)

find_package(nic REQUIRED)
add_executable(to_ppm to_ppm.c)
target_link_libraries(to_ppm PRIVATE nic::nic)
