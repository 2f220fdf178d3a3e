// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef DPASYNC_UTIL_MEDIAN_H
#define DPASYNC_UTIL_MEDIAN_H

#include <stddef.h>

// The value that would be at `rank` if they were sorted. It reorders them: quickselect, with a
// partition that does not branch on the data.
static inline double value_of_rank(double *values, size_t count, size_t rank)
{
    size_t low = 0, high = count - 1;
    while (low < high) {
        const double pivot = values[rank];
        values[rank] = values[high];
        size_t split = low;
        for (size_t i = low; i < high; i++) {
            const double value = values[i];
            values[i] = values[split];
            values[split] = value;
            split += value < pivot;
        }
        values[high] = values[split];
        values[split] = pivot;
        if (split == rank)
            break;
        if (split < rank)
            low = split + 1;
        else
            high = split - 1;
    }
    return values[rank];
}

static inline double median_of(double *values, size_t count)
{
    const double upper = value_of_rank(values, count, count / 2);
    return count % 2 ? upper : (value_of_rank(values, count, count / 2 - 1) + upper) / 2.0;
}

#endif
