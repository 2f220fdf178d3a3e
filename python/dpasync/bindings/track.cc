// SPDX-License-Identifier: GPL-3.0-or-later
#include "array_of.h"

#include <blocks/owned.h>
#include <dpasync/track/peaks.h>
#include <dpasync/track/statistics.h>
#include <dpasync/track/steps.h>

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <memory>
#include <vector>

namespace py = pybind11;
using gr::dpasync::create;
using gr::dpasync::owned;

namespace
{

using Samples = array_of<std::complex<float>>;
using Rounds = array_of<dpa_track_round>;

const dpa_iq *iq(const Samples &samples)
{
    return reinterpret_cast<const dpa_iq *>(samples.data());
}

struct PeakFinder {
    owned<dpa_peak_finder> finder;
    size_t frame;
    std::unique_ptr<dpa_peak[]> found;

    PeakFinder(size_t frame, double searched_samples)
        : finder(create(dpa_peak_finder_create, dpa_peak_finder_destroy, frame, searched_samples)),
          frame(frame), found(new dpa_peak[frame / 2])
    {
    }

    // The peaks of the frames that start every half frame, the frame of each, and how many frames
    // there were.
    py::tuple run(const Samples &samples)
    {
        std::vector<dpa_peak> peaks;
        std::vector<int64_t> frames;
        int64_t frame_count = 0;
        for (size_t first = 0; first + frame <= static_cast<size_t>(samples.size());
             first += frame / 2) {
            const size_t added =
                dpa_peak_finder_run(finder.get(), iq(samples) + first, found.get());
            peaks.insert(peaks.end(), found.get(), found.get() + added);
            frames.resize(peaks.size(), frame_count++);
        }
        return py::make_tuple(array_of<dpa_peak>(peaks.size(), peaks.data()),
                              array_of<int64_t>(frames.size(), frames.data()), frame_count);
    }
};

struct Follower {
    owned<dpa_follower> follower;

    Follower(int64_t first_position, size_t window, double frequency, double capture, double power,
             double noise_power, std::complex<float> dc, size_t trial_rounds)
        : follower(nullptr, dpa_follower_destroy)
    {
        const dpa_follower_config config = {
            first_position,         window,      frequency, capture, power, noise_power,
            {dc.real(), dc.imag()}, trial_rounds};
        follower = create(dpa_follower_create, dpa_follower_destroy, &config);
    }

    size_t window() const { return dpa_follower_window(follower.get()); }

    Rounds retrace(const Rounds &rounds)
    {
        Rounds copy(rounds.size(), rounds.data());
        dpa_follower_retrace(follower.get(), copy.mutable_data(), copy.size());
        return copy;
    }

    py::tuple noise() const
    {
        const dpa_noise noise = dpa_follower_noise(follower.get());
        return py::make_tuple(noise.r, noise.q1, noise.q2);
    }
};

// Each follower's new rounds, as bytes.
py::list follow(const std::vector<Follower *> &followers, const Samples &samples, int64_t position,
                double retune)
{
    std::vector<std::vector<dpa_track_round>> rounds;
    std::vector<dpa_following> all;
    for (Follower *each : followers) {
        rounds.emplace_back(samples.size() / each->window() + DPA_LONGEST_TRIAL);
        all.push_back({each->follower.get(), rounds.back().data(), 0});
    }
    dpa_followers_run(all.data(), all.size(), iq(samples), samples.size(), position, retune);
    py::list written;
    for (const dpa_following &each : all)
        written.append(py::bytes(reinterpret_cast<const char *>(each.rounds),
                                 each.written * sizeof *each.rounds));
    return written;
}

array_of<dpa_step> find_steps(const Rounds &rounds)
{
    std::vector<dpa_step> steps(rounds.size());
    size_t count = 0;
    gr::dpasync::checked(dpa_find_steps, rounds.data(), rounds.size(), steps.data(), &count);
    return array_of<dpa_step>(count, steps.data());
}

struct Allan {
    owned<dpa_allan> allan;
    size_t lag_count;

    explicit Allan(const std::vector<size_t> &lags)
        : allan(create(dpa_allan_create, dpa_allan_destroy, lags.data(), lags.size())),
          lag_count(lags.size())
    {
    }

    void add(const Rounds &rounds) { dpa_allan_add(allan.get(), rounds.data(), rounds.size()); }

    py::list deviations() const
    {
        py::list results;
        for (size_t i = 0; i < lag_count; i++) {
            uint64_t differences = 0;
            const double deviation = dpa_allan_deviation(allan.get(), i, &differences);
            results.append(py::make_tuple(deviation, differences));
        }
        return results;
    }
};

struct StretchEnds {
    dpa_stretch_ends ends{};

    StretchEnds(double r, double q1, double q2) { ends.noise = {r, q1, q2}; }

    void add(const Rounds &rounds) { dpa_stretch_ends_add(&ends, rounds.data(), rounds.size()); }

    py::tuple finish()
    {
        dpa_stretch_ends_finish(&ends);
        return py::make_tuple(ends.phase_sum_rad, ends.rounds);
    }
};

} // namespace

PYBIND11_MODULE(_track, module)
{
    PYBIND11_NUMPY_DTYPE(dpa_peak, frequency, power, noise_power, mirror_power);
    PYBIND11_NUMPY_DTYPE(dpa_track_round, index, stretch, phase_rad, rate_rad, snr, variance);
    PYBIND11_NUMPY_DTYPE(dpa_step, before, after, size_rad);
    module.attr("ROUND") = py::dtype::of<dpa_track_round>();
    module.attr("STEP") = py::dtype::of<dpa_step>();
    module.attr("LONGEST_BRIDGE") = DPA_LONGEST_BRIDGE;
    module.attr("SHORTEST_FRAME") = DPA_SHORTEST_FRAME;
    module.attr("LONGEST_ALLAN_LAG") = DPA_LONGEST_ALLAN_LAG;
    module.attr("LONGEST_TRIAL") = DPA_LONGEST_TRIAL;
    py::class_<PeakFinder>(module, "PeakFinder")
        .def(py::init<size_t, double>())
        .def("run", &PeakFinder::run);
    module.def("follow", follow);
    module.def("find_steps", find_steps);
    py::class_<Follower>(module, "Follower")
        .def(py::init<int64_t, size_t, double, double, double, double, std::complex<float>,
                      size_t>(),
             py::arg("first_position"), py::arg("window"), py::arg("frequency"), py::arg("capture"),
             py::arg("power"), py::arg("noise_power"), py::arg("dc"), py::arg("trial_rounds"))
        .def_property_readonly("window", &Follower::window)
        .def("retrace", &Follower::retrace)
        .def("noise", &Follower::noise);
    py::class_<Allan>(module, "Allan")
        .def(py::init<const std::vector<size_t> &>())
        .def("add", &Allan::add)
        .def("deviations", &Allan::deviations);
    py::class_<StretchEnds>(module, "StretchEnds")
        .def(py::init<double, double, double>())
        .def("add", &StretchEnds::add)
        .def("finish", &StretchEnds::finish);
}
