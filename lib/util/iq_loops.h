// SPDX-License-Identifier: GPL-3.0-or-later
// Complex products, four samples at a time, for VECTORISED functions. From the plain loops GCC
// makes code that parts I from Q and joins them again, at a third of the speed. The bits are the
// same.
#ifndef DPASYNC_UTIL_IQ_LOOPS_H
#define DPASYNC_UTIL_IQ_LOOPS_H

#include <dpasync/common.h>

typedef float four_iq __attribute__((vector_size(32)));
// The same among samples. A local of this type would be kept out of the registers.
typedef float stored_iq __attribute__((vector_size(32), aligned(4), may_alias));

// Macros, since a function's vector arguments would be passed differently in each clone.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define IQ_SWAPPED(v) ((four_iq){v[1], v[0], v[3], v[2], v[5], v[4], v[7], v[6]})
#define IQ_COSINES(v) ((four_iq){v[0], v[0], v[2], v[2], v[4], v[4], v[6], v[6]})
#define IQ_SINES(v)                                                                                \
    ((four_iq){v[1], v[1], v[3], v[3], v[5], v[5], v[7], v[7]} *                                   \
     (four_iq){-1, 1, -1, 1, -1, 1, -1, 1})
// NOLINTEND(bugprone-macro-parentheses)

// `out` may be `a` or `b`.
static inline void iq_multiply(dpa_iq *out, const dpa_iq *a, const dpa_iq *b, size_t count)
{
    size_t n = 0;
    for (; n + 4 <= count; n += 4) {
        const four_iq x = *(const stored_iq *)(a + n), y = *(const stored_iq *)(b + n);
        *(stored_iq *)(out + n) = x * IQ_COSINES(y) + IQ_SWAPPED(x) * IQ_SINES(y);
    }
    for (; n < count; n++) {
        const float minus_im = copysignf(b[n].im, -b[n].im); // or GCC 12 would fuse the product
        out[n] =
            (dpa_iq){a[n].re * b[n].re + a[n].im * minus_im, a[n].im * b[n].re + a[n].re * b[n].im};
    }
}

static inline void iq_add_scaled(dpa_iq *sum, const dpa_iq *samples, size_t count, dpa_iq gain)
{
    const float minus_im = copysignf(gain.im, -gain.im);
    const four_iq sines = {minus_im, gain.im, minus_im, gain.im,
                           minus_im, gain.im, minus_im, gain.im};
    size_t n = 0;
    for (; n + 4 <= count; n += 4) {
        const four_iq x = *(const stored_iq *)(samples + n);
        *(stored_iq *)(sum + n) += x * gain.re + IQ_SWAPPED(x) * sines;
    }
    for (; n < count; n++) {
        sum[n].re += samples[n].re * gain.re + samples[n].im * minus_im;
        sum[n].im += samples[n].im * gain.re + samples[n].re * gain.im;
    }
}

#endif
