// SPDX-License-Identifier: GPL-3.0-or-later
// Programmes, and what a station or the guard says of a payload.
#ifndef DPASYNC_BINDINGS_PAYLOAD_H
#define DPASYNC_BINDINGS_PAYLOAD_H

#include "array_of.h"

#include <blocks/owned.h>
#include <dpasync/payload/guard.h>
#include <gnuradio/dpasync/array_config.h>

#include <pybind11/stl.h>

#include <complex>

/** Each packet's first sample and count. */
using span_list = std::vector<std::pair<int64_t, size_t>>;

inline std::vector<dpa_span> spans_of(const span_list &given)
{
    std::vector<dpa_span> spans;
    spans.reserve(given.size());
    for (const auto &[first, count] : given)
        spans.push_back({first, count});
    return spans;
}

/** It owns what it points to. */
class owned_programme : public dpa_programme
{
public:
    owned_programme() : dpa_programme{} {}
    owned_programme(const array_of<std::complex<float>> &given, bool repeat, const span_list &spans)
        : d_samples(given.data(), given.data() + given.size()), d_packets(spans_of(spans))
    {
        static_cast<dpa_programme &>(*this) = {reinterpret_cast<const dpa_iq *>(d_samples.data()),
                                               d_samples.size(), repeat, d_packets.data(),
                                               d_packets.size()};
    }

private:
    std::vector<std::complex<float>> d_samples;
    std::vector<dpa_span> d_packets;
};

/** Returns the programme's length, and each packet's first sample. */
inline pybind11::tuple lay_out(const gr::dpasync::array_config &array, const span_list &given)
{
    std::vector<dpa_span> spans = spans_of(given);
    const size_t length =
        gr::dpasync::checked(dpa_lay_out, array.get(), spans.data(), spans.size());
    pybind11::list firsts;
    for (const dpa_span &span : spans)
        firsts.append(span.first);
    return pybind11::make_tuple(length, firsts);
}

/** Returns the least gain that the guard asks for, and the reason. */
inline pybind11::tuple guard_payload(const gr::dpasync::array_config &array,
                                     const array_of<std::complex<float>> &samples)
{
    const auto guard =
        gr::dpasync::create(dpa_payload_guard_create, dpa_payload_guard_destroy, array.get());
    const auto *all = reinterpret_cast<const dpa_iq *>(samples.data());
    const size_t size = samples.size(), step = array.window();
    // A short one is heard as often as it takes to judge it.
    constexpr size_t least_rounds = 512;
    dpa_payload_verdict worst = dpa_payload_guard_verdict(guard.get());
    for (size_t heard = 0; size > 0 && heard < least_rounds * step; heard += size)
        for (size_t done = 0; done < size; done += step)
            if (dpa_payload_guard_hear(guard.get(), all + done, std::min(step, size - done)) <
                worst.gain)
                worst = dpa_payload_guard_verdict(guard.get());
    dpa_error error = {""};
    dpa_payload_check(array.get(), &worst, &error);
    return pybind11::make_tuple(worst.gain, std::string(error.text));
}

inline gr::dpasync::aim_target make_aim(std::string name, bool is_avoided,
                                        std::shared_ptr<owned_programme> programme,
                                        unsigned payload_id,
                                        const array_of<std::complex<float>> &preamble)
{
    const auto *first = reinterpret_cast<const dpa_iq *>(preamble.data());
    return {std::move(name),
            is_avoided,
            std::move(programme),
            payload_id,
            {first, first + preamble.size()}};
}

inline void bind_payload(pybind11::module_ &module)
{
    pybind11::class_<owned_programme, std::shared_ptr<owned_programme>>(module, "Programme")
        .def(pybind11::init<const array_of<std::complex<float>> &, bool, const span_list &>())
        .def_static("silence", [] { return std::make_shared<owned_programme>(); });
    pybind11::class_<gr::dpasync::aim_target>(module, "AimTarget").def(pybind11::init(&make_aim));
    module.def("lay_out", &lay_out);
    module.def("guard_payload", &guard_payload);
}

#endif
