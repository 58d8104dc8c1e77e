/* Decodes a nic file to a PPM on standard output, with libnic.
 *
 *   cc to_ppm.c $(pkg-config --cflags --libs nic) -o to_ppm
 *   ./to_ppm "$(pkg-config --variable=modeldir nic)" photo.nic >photo.ppm
 */
#include <nic.h>
#include <stdio.h>
#include <stdlib.h>

static void fail(const char* subject, const char* cause) {
  fprintf(stderr, "%s: %s\n", subject, cause);
  exit(1);
}

static uint8_t* read_all(const char* path, size_t* size) {
  FILE* file = fopen(path, "rb");
  if (!file || fseek(file, 0, SEEK_END) != 0) fail(path, "it cannot be read");
  *size = (size_t)ftell(file);
  rewind(file);
  uint8_t* data = malloc(*size + 1);
  if (!data || fread(data, 1, *size, file) != *size) fail(path, "it cannot be read");
  fclose(file);
  return data;
}

int main(int count, char** arguments) {
  if (count != 3) fail("usage", "to_ppm MODEL_FOLDER FILE");
  const char* name = arguments[2];
  nic_decoder* decoder = nic_decoder_new(0, 0);
  if (!decoder) fail(name, nic_status_text(NIC_OUT_OF_MEMORY));

  size_t size;
  uint8_t* data = read_all(name, &size);
  nic_header header;
  if (nic_read_header(decoder, data, size, &header)) fail(name, nic_last_error(decoder));

  nic_model* model = NULL; /* A lossless file needs none. */
  if (header.model_id[0]) {
    char path[4096];
    size_t length;
    snprintf(path, sizeof path, "%s/%s.nicm", arguments[1], header.model_id);
    uint8_t* pack = read_all(path, &length);
    if (nic_model_load(decoder, pack, length, NULL, &model)) fail(path, nic_last_error(decoder));
    free(pack);
  }

  nic_picture picture = {.channels = 4, .stride = 4 * (size_t)header.width};
  picture.size = picture.stride * header.height;
  picture.pixels = malloc(picture.size);
  if (nic_decode(decoder, model, data, size, &picture)) fail(name, nic_last_error(decoder));

  printf("P6 %u %u 255\n", header.width, header.height);
  for (size_t at = 0; at < picture.size; at += 4) fwrite(picture.pixels + at, 1, 3, stdout);

  free(picture.pixels);
  free(data);
  nic_model_free(model);
  nic_decoder_free(decoder);
  return 0;
}
