// SPDX-License-Identifier: GPL-3.0-or-later
// A user's clock model and mixing rule: a Python class or a C library, as the C library calls them.
#include "array_of.h"

#include <blocks/owned.h>
#include <dpasync/array.h>
#include <dpasync/plugin.h>

#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include <dlfcn.h>

#include <map>

namespace py = pybind11;

namespace
{

class method
{
public:
    /** `explain` is given what the class raises, and returns one line. */
    method(std::string name, py::object kind, py::object explain)
        : d_name(std::move(name)), d_kind(std::move(kind)), d_explain(std::move(explain)),
          d_table(&python_table)
    {
    }

    method(std::string name, const std::string &path, const std::string &symbol)
        : d_name(std::move(name)), d_library(dlopen(path.c_str(), RTLD_NOW | RTLD_LOCAL), dlclose)
    {
        if (!d_library)
            throw std::invalid_argument(dlerror());
        d_table = static_cast<const dpa_plugin *>(dlsym(d_library.get(), symbol.c_str()));
        if (!d_table)
            throw std::invalid_argument(path + ": exports no " + symbol);
    }

    dpa_plugin_choice choice() { return {d_table, d_name.c_str(), this}; }

private:
    // An exception cannot cross the C, so it goes to `explain`. A node's memory only says whether
    // its object has been made.
    template <typename Call>
    static const char *guarded(void *memory, const dpa_plugin_round *round, Call call)
    {
        const py::gil_scoped_acquire gil;
        method &self = *static_cast<method *>(round->context);
        try {
            py::object &own = self.d_objects[round->node];
            if (!std::exchange(*static_cast<bool *>(memory), true))
                own = self.d_kind();
            return call(own, py::cast(*round, py::return_value_policy::copy));
        } catch (const py::error_already_set &error) {
            return self.explain(error);
        }
    }

    const char *explain(const py::error_already_set &error)
    {
        try {
            const py::object frames = error.trace() ? error.trace() : py::none();
            d_cause = d_explain(error.value(), frames).cast<std::string>();
        } catch (const py::error_already_set &) { // as on a second Ctrl-C
            d_cause = "it raised an error that could not be shown";
        }
        return d_cause.c_str();
    }

    static bool read_numbers(const py::object &given, double *numbers, size_t count)
    {
        const auto values = array_of<double>::ensure(given);
        if (!values || values.ndim() != 1 || static_cast<size_t>(values.size()) != count)
            return false;
        std::copy_n(values.data(), count, numbers);
        return true;
    }

    static const char *forecast(void *memory, const dpa_plugin_round *round,
                                dpa_plugin_clock *clock)
    {
        return guarded(memory, round, [&](const py::object &own, const py::object &now) {
            double pair[2] = {};
            const bool is_read =
                read_numbers(own.attr("forecast")(now, clock->phase_rad, clock->freq_hz), pair, 2);
            *clock = {pair[0], pair[1]};
            return is_read ? nullptr : "forecast must return a phase and a frequency";
        });
    }

    static const char *weigh(void *memory, const dpa_plugin_round *round,
                             const dpa_plugin_member *members, size_t count, double *weights)
    {
        return guarded(memory, round, [&](const py::object &own, const py::object &now) {
            const py::array_t<dpa_plugin_member> rows(static_cast<py::ssize_t>(count), members);
            return read_numbers(own.attr("weigh")(now, rows), weights, count)
                       ? nullptr
                       : "weigh must return one number for each member";
        });
    }

    static constexpr dpa_plugin python_table = {DPA_PLUGIN_VERSION, sizeof(bool), forecast, weigh};

    std::string d_name, d_cause;
    py::object d_kind, d_explain;
    std::map<size_t, py::object> d_objects;
    std::unique_ptr<void, int (*)(void *)> d_library{nullptr, dlclose};
    const dpa_plugin *d_table = nullptr;
};

dpa_plugins choose(method *clock_model, method *mixing)
{
    dpa_plugins plugins{};
    plugins.clock_model = clock_model ? clock_model->choice() : dpa_plugin_choice{};
    plugins.mixing = mixing ? mixing->choice() : dpa_plugin_choice{};
    gr::dpasync::checked(dpa_plugins_check, &plugins);
    return plugins;
}

} // namespace

PYBIND11_MODULE(_plugins, module)
{
    PYBIND11_NUMPY_DTYPE(dpa_plugin_member, node, hears, listeners, weight, gap_rad, gap_hz,
                         variance, age_s);
    py::class_<dpa_plugin_round>(module, "Round")
        .def_readonly("number", &dpa_plugin_round::number)
        .def_readonly("node", &dpa_plugin_round::node)
        .def_readonly("node_count", &dpa_plugin_round::node_count)
        .def_readonly("interval_s", &dpa_plugin_round::interval_s)
        .def_readonly("lead_s", &dpa_plugin_round::lead_s)
        .def_readonly("carrier_hz", &dpa_plugin_round::carrier_hz)
        .def_readonly("is_continuous", &dpa_plugin_round::is_continuous);
    py::class_<method>(module, "Method")
        .def(py::init<std::string, const std::string &, const std::string &>())
        .def(py::init<std::string, py::object, py::object>());
    py::class_<dpa_plugins>(module, "Plugins")
        .def(py::init(&choose), py::keep_alive<1, 2>(), py::keep_alive<1, 3>())
        .def("attach", [](dpa_plugins &self, dpa_array &array) { array.plugins = &self; })
        .def_property_readonly("failure",
                               [](const dpa_plugins &self) { return py::bytes(self.failure.text); })
        .def_readonly("failed_node", &dpa_plugins::failed_node);
}
