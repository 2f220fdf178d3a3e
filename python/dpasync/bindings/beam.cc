// SPDX-License-Identifier: GPL-3.0-or-later
// The module _beam: codes, the solver and commands.
#include "beam_arithmetic.h"

#include <dpasync/beam/solver.h>
#include <dpasync/envelope.h>
#include <dpasync/sim/qpsk.h>
#include <gnuradio/dpasync/array_config.h>

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <complex>

namespace py = pybind11;
using namespace py::literals;
using namespace gr::dpasync;

namespace
{

dpa_iq *iq_of(complex_array &samples)
{
    return reinterpret_cast<dpa_iq *>(samples.mutable_data());
}

const uint8_t *bytes_of(std::string_view text)
{
    return reinterpret_cast<const uint8_t *>(text.data());
}

py::bytes to_bytes(const uint8_t *bytes, size_t size)
{
    return {reinterpret_cast<const char *>(bytes), size};
}

class solver
{
public:
    solver(const array_config &array, const std::vector<dpa_code> &codes, double sample_rate_hz,
           double center_hz, double tolerance, size_t most_samples, bool is_locked)
        : d_node_count(array.node_count())
    {
        if (codes.size() != d_node_count + 1)
            throw std::invalid_argument("the solver needs one code more than there are nodes");
        const dpa_solver_config config{sample_rate_hz, center_hz, tolerance, most_samples,
                                       is_locked};
        d_solver.reset(checked(dpa_solver_create, array.get(), codes.data(), &config));
    }

    py::tuple solve(const complex_array &samples)
    {
        py::array_t<dpa_reading> readings(d_node_count);
        dpa_reading *first_reading = readings.mutable_data();
        size_t instants = 0;
        {
            const py::gil_scoped_release release;
            instants =
                dpa_solver_solve(d_solver.get(), reinterpret_cast<const dpa_iq *>(samples.data()),
                                 samples.size(), first_reading);
        }
        const auto *trace =
            reinterpret_cast<const std::complex<float> *>(dpa_solver_trace(d_solver.get()));
        return py::make_tuple(readings, complex_array({instants, d_node_count + 1}, trace));
    }

private:
    size_t d_node_count;
    owned<dpa_solver> d_solver{nullptr, dpa_solver_destroy};
};

void bind_sounding(py::module_ &module)
{
    PYBIND11_NUMPY_DTYPE(dpa_reading, is_heard, amplitude, phase_rad, delay_s, offset_hz,
                         steadiness, snr);
    module.attr("LEAST_PERIODS") = DPA_SOLVER_LEAST_PERIODS;
    module.attr("MIN_PERIOD") = DPA_CODE_MIN_PERIOD;
    module.attr("MAX_PERIOD") = DPA_CODE_MAX_PERIOD;
    py::class_<dpa_code>(module, "Code")
        .def_readonly("period", &dpa_code::period)
        .def_property_readonly("bins", [](const dpa_code &self) {
            return std::vector<int32_t>(self.bins, self.bins + self.tone_count);
        });
    module.def("plan_codes",
               [](const array_config &array, double inner_hz, double outer_hz, size_t period) {
                   std::vector<dpa_code> codes(array.node_count() + 1);
                   checked(dpa_code_plan, array.get(), dpa_code_band{inner_hz, outer_hz}, period,
                           codes.size(), codes.data());
                   return codes;
               });
    py::class_<solver>(module, "Solver")
        .def(py::init<const array_config &, const std::vector<dpa_code> &, double, double, double,
                      size_t, bool>())
        .def("solve", &solver::solve, "Returns each node's reading, and the trace.");
    module.attr("QPSK_ROLL_OFF") = DPA_QPSK_ROLL_OFF;
    module.def("qpsk_cycle", [](uint64_t seed, size_t symbol_count, size_t samples_per_symbol) {
        complex_array cycle(static_cast<py::ssize_t>(symbol_count * samples_per_symbol));
        dpa_qpsk_cycle(seed, symbol_count, samples_per_symbol, iq_of(cycle));
        return cycle;
    });
}

py::bytes encode_command(dpa_verb verb, uint16_t node, uint16_t console, uint64_t id, int64_t at,
                         double duration_s, double gain, double phase_rad, double delay_s,
                         uint64_t boot, uint32_t phase_breaks, dpa_method method, double amplitude,
                         const dpa_code *code)
{
    const dpa_command command{verb,
                              node,
                              console,
                              id,
                              at,
                              duration_s,
                              {gain, phase_rad, delay_s},
                              boot,
                              phase_breaks,
                              method,
                              amplitude,
                              code ? *code : dpa_code{}};
    checked(dpa_command_check, &command);
    uint8_t bytes[DPA_COMMAND_MAX_BYTES];
    return to_bytes(bytes, dpa_command_encode(&command, bytes));
}

py::bytes
note_of_paths(const gr::dpasync::array_config &array, size_t target,
              const std::vector<std::tuple<double, double, double, uint64_t, uint32_t>> &given)
{
    if (given.size() != array.node_count())
        throw std::invalid_argument("each node needs one path");
    std::vector<dpa_probed_path> paths;
    paths.reserve(given.size());
    for (const auto &[gain, phase_rad, delay_s, boot, phase_breaks] : given)
        paths.push_back({{gain, phase_rad, delay_s}, boot, phase_breaks});
    uint8_t bytes[DPA_NOTE_MAX_BYTES];
    return to_bytes(bytes, gr::dpasync::checked(dpa_note_of_paths, array.get(), target,
                                                paths.data(), &bytes[0]));
}

void bind_commands(py::module_ &module)
{
    module.attr("CONSOLES") = DPA_CONSOLES;
    module.attr("LONGEST_DELAY_S") = DPA_LONGEST_DELAY_S;
    py::enum_<dpa_verb>(module, "Verb")
        .value("ASK", DPA_ASK)
        .value("CALIBRATE", DPA_CALIBRATE)
        .value("STEER", DPA_STEER)
        .value("SOUND_BARE", DPA_SOUND_BARE)
        .value("SOUND_BEAM", DPA_SOUND_BEAM)
        .value("SWITCH_METHOD", DPA_SWITCH_METHOD)
        .value("PLAY", DPA_PLAY);
    py::enum_<dpa_method>(module, "Method")
        .value("CONSENSUS", DPA_METHOD_CONSENSUS)
        .value("SYNC_OFF", DPA_METHOD_SYNC_OFF)
        .value("LEADER", DPA_METHOD_LEADER)
        .value("NO_LEARNING", DPA_METHOD_NO_LEARNING);
    module.def("encode_command", &encode_command, "verb"_a, "node"_a, "console"_a = 0, "id"_a = 0,
               "at"_a = DPA_NOW, "duration_s"_a = 0.0, "gain"_a = 1.0, "phase_rad"_a = 0.0,
               "delay_s"_a = 0.0, "boot"_a = 0, "phase_breaks"_a = 0,
               "method"_a = DPA_METHOD_CONSENSUS, "amplitude"_a = 0.0, "code"_a = nullptr);
    module.def("decode_report", [](std::string_view bytes) {
        dpa_report report;
        checked(dpa_report_decode, bytes_of(bytes), bytes.size(), &report);
        return py::dict(
            "node"_a = report.node, "id"_a = report.id, "is_accepted"_a = report.is_accepted,
            "state"_a = dpa_state_name(report.state),
            "calibration"_a = dpa_calibration_state_name(report.calibration),
            "boot"_a = report.boot, "array_sample"_a = report.array_sample,
            "phase_breaks"_a = report.phase_breaks, "has_sounded"_a = report.has_sounded,
            "sounded_breaks"_a = report.sounded_breaks, "error_deg"_a = report.error_deg,
            "sent"_a = report.sent);
    });
}

class console_envelope
{
public:
    console_envelope(const array_config &array, size_t console, std::string_view key,
                     std::string_view seed)
    {
        dpa_envelope_config config{};
        config.node_count = array.node_count() + DPA_CONSOLES;
        config.node = array.node_count() + console;
        config.fingerprint = array.fingerprint();
        std::copy_n(key.begin(), std::min(key.size(), sizeof config.key), config.key);
        std::copy_n(seed.begin(), std::min(seed.size(), sizeof config.seed), config.seed);
        d_envelope.reset(checked(dpa_envelope_create, &config));
    }

    py::bytes seal(uint8_t kind, std::string_view body)
    {
        uint8_t datagram[DPA_ENVELOPE_MAX_BYTES];
        return to_bytes(datagram, dpa_envelope_seal(d_envelope.get(), kind, bytes_of(body),
                                                    body.size(), datagram));
    }

    /** The sender, a body of that kind, and a reply that is due to the sender. Either may be empty.
     */
    py::tuple open(uint8_t kind, std::string_view datagram, double now_s)
    {
        const dpa_opened opened =
            dpa_envelope_open(d_envelope.get(), bytes_of(datagram), datagram.size(), now_s);
        const bool is_wanted = opened.body && opened.kind == kind;
        return py::make_tuple(opened.sender,
                              is_wanted ? to_bytes(opened.body, opened.body_size) : py::bytes(),
                              to_bytes(opened.reply, opened.reply_size));
    }

private:
    owned<dpa_envelope> d_envelope{nullptr, dpa_envelope_destroy};
};

} // namespace

PYBIND11_MODULE(_beam, module)
{
    py::module_::import("gnuradio.dpasync._core");
    bind_sounding(module);
    bind_beam_arithmetic(module);
    bind_commands(module);
    py::class_<console_envelope>(module, "ConsoleEnvelope")
        .def(py::init<const array_config &, size_t, std::string_view, std::string_view>())
        .def("seal", &console_envelope::seal)
        .def("open", &console_envelope::open);
    module.def("note_of_paths", &note_of_paths);
    module.attr("KIND_NOTE") = int{DPA_KIND_NOTE};
    module.attr("KIND_COMMAND") = int{DPA_KIND_COMMAND};
    module.attr("KIND_REPORT") = int{DPA_KIND_REPORT};
    module.attr("KIND_STATUS_REQUEST") = int{DPA_KIND_STATUS_REQUEST};
    module.attr("KIND_STATUS") = int{DPA_KIND_STATUS};
}
