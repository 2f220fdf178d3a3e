// SPDX-License-Identifier: GPL-3.0-or-later
#include "stream_filter.h"

#include "util/iq_loops.h"
#include "util/vectorised.h"

#include <stdlib.h>
#include <string.h>

bool dpa_stream_filter_open(stream_filter *filter, const band_plan *band, size_t longest_span,
                            dpa_error *error)
{
    const size_t memory = (band->tap_count - 1) * (size_t)band->tap_spacing;
    *filter = (stream_filter){
        .tap_count = band->tap_count,
        .spacing = (size_t)band->tap_spacing,
        .memory = memory,
        .samples = dpa_allocate(memory + longest_span, sizeof(dpa_iq), error),
    };
    return filter->samples != NULL;
}

void dpa_stream_filter_close(stream_filter *filter)
{
    free(filter->samples);
}

void dpa_stream_filter_take(stream_filter *filter, dpa_span span, const dpa_iq *samples)
{
    const int64_t moved = span.first - filter->span.first;
    if (moved >= 0 && moved <= (int64_t)filter->span.count)
        memmove(filter->samples, filter->samples + moved, filter->memory * sizeof(dpa_iq));
    else
        memset(filter->samples, 0, filter->memory * sizeof(dpa_iq));
    filter->span = span;
    if (samples)
        memcpy(filter->samples + filter->memory, samples, span.count * sizeof *samples);
    for (size_t n = 0; !samples && n < span.count; n++)
        filter->samples[filter->memory + n] = (dpa_iq){1.0F, 0.0F};
}

VECTORISED void dpa_stream_filter_add(const stream_filter *filter, const dpa_iq *taps, size_t from,
                                      size_t to, dpa_iq *sum)
{
    const dpa_iq *newest = filter->samples + filter->memory + from;
    for (size_t tap = 0; from < to && tap < filter->tap_count; tap++)
        iq_add_scaled(sum + from, newest - tap * filter->spacing, to - from, taps[tap]);
}
