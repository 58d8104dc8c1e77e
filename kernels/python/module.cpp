#include "python/bindings.hpp"

NB_MODULE(_kernels, m) {
  // At exit, it would list whatever a daemon thread or another library still holds.
  nb::set_leak_warnings(false);
  // Its arguments are the cause and the status.
  m.attr("Error") =
      nb::steal(PyErr_NewException("nicrun._kernels.Error", PyExc_ValueError, nullptr));
  nb::register_exception_translator(
      [](const std::exception_ptr& thrown, void* kind) {
        try {
          std::rethrow_exception(thrown);
        } catch (const nic::Error& error) {
          PyErr_SetObject(static_cast<PyObject*>(kind),
                          nb::make_tuple(error.what(), static_cast<int>(error.status)).ptr());
        }
      },
      m.attr("Error").ptr());
  bind_coder(m);
  bind_rows(m);
  bind_decoder(m);
}
