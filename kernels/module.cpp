// nicrun._kernels: the entropy coder, and the executor of row programs.
#include <nanobind/nanobind.h>

void bind_coder(nanobind::module_& m);
void bind_rows(nanobind::module_& m);

NB_MODULE(_kernels, m) {
  bind_coder(m);
  bind_rows(m);
}
