// SPDX-License-Identifier: GPL-3.0-or-later
// The module _frame: the slots of a half-duplex array.
#include <dpasync/frame.h>
#include <gnuradio/dpasync/array_config.h>

#include <pybind11/pybind11.h>

namespace py = pybind11;

namespace
{

bool sends_pilot(const dpa_array *array, const dpa_frame &frame, size_t node, const dpa_slot &slot)
{
    return slot.kind == DPA_SLOT_PILOT &&
           (dpa_frame_pilot_slots(&frame, dpa_array_radio(array, node)) >> slot.index & 1) != 0;
}

py::list slots_of_frame(const gr::dpasync::array_config &config)
{
    const dpa_frame frame = dpa_frame_of(config.get());
    py::list slots;
    for (int64_t start = 0; start < frame.length;) {
        const dpa_slot slot = dpa_frame_slot_at(&frame, start);
        py::list pilots;
        for (size_t node = 0; node < config.node_count(); node++)
            if (sends_pilot(config.get(), frame, node, slot))
                pilots.append(config.names()[node]);
        slots.append(py::make_tuple(dpa_slot_kind_name(slot.kind), slot.start, slot.end, pilots));
        start = slot.end;
    }
    return slots;
}

} // namespace

PYBIND11_MODULE(_frame, module)
{
    py::module_::import("gnuradio.dpasync._core");
    module.def("slots", slots_of_frame,
               "Each slot's kind, first sample, end, and the nodes that send their pilots in it.");
}
