// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef DPASYNC_BINDINGS_CORRECTION_ROW_H
#define DPASYNC_BINDINGS_CORRECTION_ROW_H

#include <dpasync/consensus.h>

#include <charconv>
#include <string>

/** One row of a node's CSV file. `origin` is the sample that `time_s` counts from. */
inline void append_correction_row(std::string &text, const dpa_correction &correction,
                                  int64_t origin, double rate_hz)
{
    const double time_s = static_cast<double>(correction.sample - origin) / rate_hz;
    for (const double value : {time_s, correction.phase_rad, correction.freq_hz}) {
        char digits[32]; // The shortest that read back as the same double.
        text.append(digits, std::to_chars(digits, std::end(digits), value).ptr).push_back(',');
    }
    text.append(dpa_state_name(correction.state)).push_back('\n');
}

#endif
