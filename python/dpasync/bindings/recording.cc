// SPDX-License-Identifier: GPL-3.0-or-later
#include <blocks/owned.h>
#include <dpasync/recording/decoder.h>

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <string_view>

namespace py = pybind11;

namespace
{

class Decoder
{
public:
    explicit Decoder(const dpa_encoding &encoding)
    {
        d_decoder.reset(gr::dpasync::checked(dpa_decoder_create, &encoding));
    }

    py::array_t<std::complex<float>> run(const py::bytes &frames, int64_t position)
    {
        const std::string_view view = frames;
        const size_t count = view.size() / dpa_decoder_frame_bytes(d_decoder.get());
        py::array_t<std::complex<float>> samples(static_cast<py::ssize_t>(count));
        dpa_decoder_run(d_decoder.get(), view.data(), count, position,
                        reinterpret_cast<dpa_iq *>(samples.mutable_data()));
        return samples;
    }

    py::list new_damage()
    {
        py::list found;
        int64_t position = 0;
        while (const char *words = dpa_decoder_next_damage(d_decoder.get(), &position))
            found.append(py::make_tuple(words, position));
        return found;
    }

private:
    gr::dpasync::owned<dpa_decoder> d_decoder{nullptr, dpa_decoder_destroy};
};

} // namespace

PYBIND11_MODULE(_recording, module)
{
    py::enum_<dpa_value_kind>(module, "ValueKind")
        .value("signed", DPA_VALUE_SIGNED)
        .value("unsigned", DPA_VALUE_UNSIGNED)
        .value("offset", DPA_VALUE_OFFSET)
        .value("float", DPA_VALUE_FLOAT);
    py::class_<dpa_encoding>(module, "Encoding")
        .def(py::init<dpa_value_kind, size_t, bool, bool, size_t, size_t, size_t>());
    py::class_<Decoder>(module, "Decoder")
        .def(py::init<const dpa_encoding &>())
        .def("run", &Decoder::run)
        .def("new_damage", &Decoder::new_damage);
}
