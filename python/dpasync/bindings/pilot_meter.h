// SPDX-License-Identifier: GPL-3.0-or-later
// The array's estimator alone, with which a replay checks its recordings.
#ifndef DPASYNC_BINDINGS_PILOT_METER_H
#define DPASYNC_BINDINGS_PILOT_METER_H

#include "array_of.h"

#include <blocks/owned.h>
#include <dpasync/estimator.h>
#include <gnuradio/dpasync/array_config.h>

#include <pybind11/complex.h>
#include <pybind11/stl.h>

class pilot_meter
{
public:
    /** Reports the first `reported_count` of the pilots, and keeps the others out. */
    pilot_meter(const gr::dpasync::array_config &config, const std::vector<double> &pilots_hz,
                size_t reported_count)
        : d_window(config.window()), d_tones(reported_count)
    {
        dpa_estimator_config settings{};
        settings.sample_rate_hz = config->sample_rate_hz;
        settings.window = d_window;
        settings.search_hz =
            2.0 * config->tolerance * (config->carrier_hz + config->sample_rate_hz / 2.0);
        settings.tone_count = pilots_hz.size();
        settings.reported_count = reported_count;
        settings.tone_hz = pilots_hz.data();
        d_estimator.reset(gr::dpasync::checked(dpa_estimator_create, &settings));
    }

    /** `[round][pilot]` of the whole windows: amplitude and phase, or zeros if it is not heard. */
    array_of<double> run(const array_of<std::complex<float>> &samples, int64_t position)
    {
        const size_t rounds = samples.size() / d_window;
        array_of<double> heard(std::vector<size_t>{rounds, d_tones.size(), 2});
        double *next = heard.mutable_data();
        for (size_t first = 0; first < rounds * d_window; first += d_window) {
            dpa_estimator_step(d_estimator.get(),
                               reinterpret_cast<const dpa_iq *>(samples.data()) + first,
                               position + static_cast<int64_t>(first), d_tones.data());
            for (const dpa_tone &tone : d_tones) {
                *next++ = tone.present ? tone.amplitude : 0.0;
                *next++ = tone.present ? tone.phase_rad : 0.0;
            }
        }
        return heard;
    }

private:
    size_t d_window;
    std::vector<dpa_tone> d_tones;
    gr::dpasync::owned<dpa_estimator> d_estimator{nullptr, dpa_estimator_destroy};
};

inline void bind_pilot_meter(pybind11::module_ &module)
{
    pybind11::class_<pilot_meter>(module, "PilotMeter")
        .def(pybind11::init<const gr::dpasync::array_config &, const std::vector<double> &,
                            size_t>())
        .def("run", &pilot_meter::run);
}

#endif
