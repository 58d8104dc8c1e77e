// nicrun._kernels: the entropy coder, and the executor of row programs.
#include <nanobind/nanobind.h>

void bind_coder(nanobind::module_& m);
void bind_rows(nanobind::module_& m);

NB_MODULE(_kernels, m) {
  // At exit, it would list whatever a daemon thread or another library still holds.
  nanobind::set_leak_warnings(false);
  bind_coder(m);
  bind_rows(m);
}
