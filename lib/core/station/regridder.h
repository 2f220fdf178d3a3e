// SPDX-License-Identifier: GPL-3.0-or-later
// Moves samples by a fixed fraction of a sample. The corrector's resampler is too short for this:
// pilots lie far out in the band, and must keep their phase to a twentieth of a degree.
#ifndef DPASYNC_CORE_STATION_REGRIDDER_H
#define DPASYNC_CORE_STATION_REGRIDDER_H

#include <dpasync/station.h>

#define REGRIDDER_TAPS (2 * DPA_REGRID_MARGIN + 1)

// All zeros is one that has not been used.
typedef struct {
    double late;
    float taps[REGRIDDER_TAPS];
} regridder;

// out[n] is `in` at position n − late, which must not be 0.
void dpa_regrid(regridder *filter, dpa_iq *out, const dpa_iq *in, size_t count, double late);

#endif
