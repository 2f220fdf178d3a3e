// SPDX-License-Identifier: GPL-3.0-or-later
// The paper's model. Each function takes a dict with the fields of dpa_study_settings.
#include "array_of.h"

#include <blocks/owned.h>
#include <dpasync/sim/study.h>

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <exception>
#include <string>

namespace py = pybind11;

namespace
{

// Checked settings, and what they point to.
class settings
{
public:
    explicit settings(const py::dict &fields)
        : d_algorithm(fields["algorithm"].cast<std::string>()), d_values(dpa_study_defaults())
    {
        d_values.algorithm = d_algorithm.c_str();
        d_values.nodes = fields["nodes"].cast<int64_t>();
        d_values.two_way = fields["two_way"].cast<bool>();
        d_values.snr_db = fields["snr_db"].cast<double>();
        d_values.true_bounds = fields["true_bounds"].cast<bool>();
        d_values.drift_scale = fields["drift_scale"].cast<double>();
        const auto init = fields["init"].cast<std::string>();
        d_values.init = init.size() == 1 ? init[0] : '?';
        d_values.em_memory = fields["em_memory"].cast<double>();
        d_values.iterations = fields["iterations"].cast<int64_t>();
        d_values.trials = fields["trials"].cast<int64_t>();
        d_values.seed = fields["seed"].cast<uint64_t>();
        d_values.threads = fields["threads"].cast<int64_t>();
        d_values.tuning = {
            fields["lms_step"].cast<double>(), fields["consensus_gain"].cast<double>(),
            fields["vb_confidence"].cast<double>(), fields["vb_passes"].cast<int64_t>(),
            fields["frequency_step_hz"].cast<double>()};
        if (fields.contains("plugins"))
            d_values.plugins = fields["plugins"].cast<dpa_plugins>();
        if (fields.contains("links")) {
            d_links = fields["links"].cast<link_array>();
            d_values.links = reinterpret_cast<const dpa_study_link *>(d_links.data());
            d_values.link_count = d_links.size() / 2;
        } else {
            d_values.connectivity = fields["connectivity"].cast<double>();
        }
        gr::dpasync::checked(dpa_study_check, &d_values);
    }
    settings(const settings &) = delete;
    settings &operator=(const settings &) = delete;

    const dpa_study_settings *get() const { return &d_values; }
    const dpa_study_settings *operator->() const { return &d_values; }

private:
    using link_array = array_of<uint32_t>;
    std::string d_algorithm;
    link_array d_links;
    dpa_study_settings d_values;
};

struct watcher {
    py::object callback;
    std::exception_ptr raised;
};

// Also lets Ctrl-C through. An exception cannot cross the C, so it waits in the watcher.
bool report_progress(void *context, int64_t trials_done)
{
    auto *watch = static_cast<watcher *>(context);
    const py::gil_scoped_acquire gil;
    try {
        if (PyErr_CheckSignals() != 0)
            throw py::error_already_set();
        if (!watch->callback.is_none())
            watch->callback(trials_done);
    } catch (...) {
        watch->raised = std::current_exception();
    }
    return !watch->raised;
}

// A user's method may have put any bytes in it, and the cut to length may split a letter.
[[noreturn]] void fail(const dpa_error &error)
{
    throw py::value_error(
        py::bytes(error.text).attr("decode")("utf-8", "replace").cast<std::string>());
}

py::array_t<double> run(const py::dict &fields, const py::object &progress)
{
    const settings study(fields);
    constexpr int64_t columns = sizeof(dpa_study_score) / sizeof(double);
    py::array_t<double> scores({study->iterations, columns});
    auto *rows = reinterpret_cast<dpa_study_score *>(scores.mutable_data());
    watcher watch{progress, nullptr};
    dpa_error error;
    bool finished;
    {
        const py::gil_scoped_release released;
        finished = dpa_study_run(study.get(), rows, report_progress, &watch, &error);
    }
    if (watch.raised)
        std::rethrow_exception(watch.raised);
    if (!finished)
        fail(error);
    return scores;
}

py::array_t<double> trace(const py::dict &fields, uint64_t trial)
{
    const settings study(fields);
    py::array_t<double> states({study->iterations + 1, int64_t{2}, study->nodes});
    dpa_error error;
    if (!dpa_study_trace(study.get(), trial, states.mutable_data(), &error))
        fail(error);
    return states;
}

py::array_t<double> weights(const py::dict &fields, uint64_t trial)
{
    const settings study(fields);
    py::array_t<double> matrix({study->nodes, study->nodes});
    gr::dpasync::checked(dpa_study_weights, study.get(), trial, matrix.mutable_data());
    return matrix;
}

py::list algorithms()
{
    py::list names;
    for (size_t i = 0; dpa_study_algorithm(i); i++)
        names.append(dpa_study_algorithm(i));
    return names;
}

} // namespace

PYBIND11_MODULE(_study, module)
{
    module.def("algorithms", algorithms);
    module.def("message_bytes", dpa_study_message_bytes);
    module.def("run", run);
    module.def("trace", trace);
    module.def("weights", weights);
    module.def("step_noise_deg", [](const py::dict &fields) {
        return dpa_study_step_noise_deg(settings(fields).get());
    });
}
