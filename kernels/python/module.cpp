#include <nanobind/stl/string.h>

#include "base/cores.hpp"
#include "python/bindings.hpp"

NB_MODULE(_kernels, m) {
  // At exit, it would list whatever a daemon thread or another library still holds.
  nb::set_leak_warnings(false);
  // Ours become a NicError, with the same status.
  nb::register_exception_translator(
      [](const std::exception_ptr& thrown, void* refusal) {
        try {
          std::rethrow_exception(thrown);
        } catch (const nic::Error& error) {
          const nb::object made = nb::handle(static_cast<PyObject*>(refusal))(
              error.what(), static_cast<int>(error.status), static_cast<int>(error.remedy));
          PyErr_SetObject(made.type().ptr(), made.ptr());
        }
      },
      nb::object(nb::module_::import_("nicrun._errors").attr("refusal")).release().ptr());
  m.attr("DEFAULT_QUALITY") = NIC_DEFAULT_QUALITY;
  m.def("usable_cores", nic::usable_cores, nb::arg("system") = "");
  bind_coder(m);
  bind_rows(m);
  bind_format(m);
  bind_devices(m);
  bind_remote(m);
  bind_codec(m);
  bind_png(m);
}
