# libnic's decoder, with relaxed SIMD and without; its encoder; and libwebp's decoder.
# Each stands alone, with no script of Emscripten's: library.js is its loader.
target_compile_options(settings INTERFACE -msimd128 -fwasm-exceptions)
# A link at -O1 leaves out Binaryen's optimiser: conda-forge pairs Emscripten with one that is too old.
target_link_options(settings INTERFACE -O1 -Wno-version-check -Wl,--strip-all -fwasm-exceptions
  -sALLOW_MEMORY_GROWTH -sSTACK_SIZE=1MB)

# Only the row operators are compiled twice.
list(FILTER sources EXCLUDE REGEX "simd/wasm.cpp$")
set_target_properties(core PROPERTIES SOURCES "${sources}" POSITION_INDEPENDENT_CODE OFF)
foreach(simd strict relaxed)
  add_library(${simd} OBJECT kernels/rows/simd/wasm.cpp)
  target_link_libraries(${simd} PRIVATE settings)
  set_target_properties(${simd} PROPERTIES POSITION_INDEPENDENT_CODE OFF)
endforeach()
target_compile_options(relaxed PRIVATE -mrelaxed-simd)
target_link_libraries(check_kernels PRIVATE strict)
set_target_properties(check_kernels PROPERTIES SUFFIX .cjs)

# The linker keeps only what a module exports, so a page that decodes fetches no encoder.
add_library(api OBJECT kernels/api/nic.cpp kernels/api/models.cpp kernels/api/encode.cpp
  runtime/web/stored_metadata.cpp)
target_link_libraries(api PRIVATE core)
set_target_properties(api PROPERTIES POSITION_INDEPENDENT_CODE OFF)
function(module name simd)
  list(JOIN ARGN ",_" exported)
  add_executable(${name} $<TARGET_OBJECTS:api>)
  target_link_libraries(${name} PRIVATE core ${simd})
  set_target_properties(${name} PROPERTIES POSITION_INDEPENDENT_CODE OFF SUFFIX .wasm)
  target_link_options(${name} PRIVATE --no-entry -sSTANDALONE_WASM -sFILESYSTEM=0
    -sEXPORTED_FUNCTIONS=_malloc,_free,_nic_decoder_new,_nic_model_free,_nic_last_error,_${exported})
endfunction()

# libwebp, as the sharp project builds it.
set(webp ${PROJECT_SOURCE_DIR}/node_modules/@img/sharp-libvips-dev-wasm32)
add_executable(webp runtime/web/webp_decoder.cpp)
set_target_properties(webp PROPERTIES POSITION_INDEPENDENT_CODE OFF SUFFIX .wasm)
target_link_libraries(webp PRIVATE settings ${webp}/lib/libwebpdecoder.a)
target_link_options(webp PRIVATE --no-entry -sSTANDALONE_WASM -sFILESYSTEM=0
  -sEXPORTED_FUNCTIONS=_malloc,_free,_WebPDecodeRGBAInto,_WebPGetDecoderVersion)

set(decoding nic_model_load nic_read_header nic_read_metadata nic_read_frames nic_decode_view)
module(nic strict ${decoding})
module(nic-relaxed relaxed ${decoding})
module(nic-encoder strict nic_model_load_with_encoder nic_default_settings nic_encode
  WebPGetEncoderVersion)
target_sources(nic PRIVATE runtime/web/imported_webp.cpp)
target_sources(nic-relaxed PRIVATE runtime/web/imported_webp.cpp)
target_sources(nic-encoder PRIVATE kernels/api/webp.cpp)
target_include_directories(nic-encoder SYSTEM PRIVATE ${webp}/include)
target_link_libraries(nic-encoder PRIVATE ${webp}/lib/libwebp.a ${webp}/lib/libsharpyuv.a)
