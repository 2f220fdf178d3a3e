// SPDX-License-Identifier: GPL-3.0-or-later
// The module _runner: whole arrays, simulated or replayed, many rounds to a call.
#include "pilot_meter.h"
#include "referee.h"
#include "replay.h"
#include "simulation.h"

PYBIND11_MODULE(_runner, module)
{
    py::module_::import("gnuradio.dpasync._core");

    py::list states;
    for (const dpa_state state : {DPA_ACQUIRING, DPA_LOCKED, DPA_HOLDOVER, DPA_LOST})
        states.append(dpa_state_name(state));
    module.attr("STATES") = py::tuple(states);
    module.attr("CSV_HEADER") = py::bytes("time_s,phase_rad,freq_hz,state\n");

    bind_simulation(module);
    bind_referee<simulation>(module);

    bind_replay(module);
    bind_pilot_meter(module);
}
