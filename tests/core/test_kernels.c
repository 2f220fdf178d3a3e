// SPDX-License-Identifier: GPL-3.0-or-later
// The vector loops, as this CPU runs them, against plain C in double precision. It also prints
// a digest of their results, which must be the same at every vector width.
#include "check.h"

#include "core/angle.h"
#include "core/limiter.h"
#include "core/resampler.h"
#include "core/tone_fit.h"

#include <dpasync/rotator.h>

#include <stdio.h>
#include <string.h>

#define LONGEST 1100
#define TONES 3

static unsigned long long digest;

static void add_to_digest(const void *result, size_t size)
{
    for (size_t i = 0; i < size; i++)
        digest = 257 * digest + ((const unsigned char *)result)[i];
}

static double complex value_of(dpa_iq sample)
{
    return sample.re + I * (double)sample.im;
}

static dpa_iq sample_of(double complex value)
{
    return (dpa_iq){(float)creal(value), (float)cimag(value)};
}

// Every remainder of a vector, odd and even, and then windows of the usual size.
static size_t next_length(size_t length)
{
    return length == 140 ? 999 : length == 1001 ? LONGEST : length + 1;
}

static void the_fit_finds_each_tone_beside_the_others(void **state)
{
    (void)state;
    const double tone_rad[TONES] = {0.7, -1.5, 2.3};
    const double complex amplitudes[TONES] = {1.0, 0.03 * I, -0.02 + 0.01 * I};
    const double complex slopes[TONES] = {0.01 * I, 0.002, -0.001 * I};
    for (size_t length = 32; length < LONGEST; length = next_length(length)) {
        dpa_iq window[LONGEST];
        for (size_t n = 0; n < length; n++) {
            const double from_centre = (double)n - (double)(length - 1) / 2.0;
            double complex sum = 0.1; // DC
            for (size_t tone = 0; tone < TONES; tone++)
                sum += (amplitudes[tone] + slopes[tone] * 2.0 * from_centre / (double)length) *
                       cexp(I * tone_rad[tone] * from_centre);
            window[n] = sample_of(sum + 0.01 * conj(sum)); // and the IQ image
        }
        tone_fit *fit = dpa_fit_create(length, TONES, TONES, NULL);
        assert_non_null(fit);
        dpa_fit_design(fit, tone_rad, length % 3 ? 0.0 : 1.0 / 3.0);
        dpa_fit_load(fit, window);
        for (size_t tone = 0; tone < TONES; tone++) {
            const fitted_tone fitted = dpa_fit_tone(fit, tone);
            assert_at_most(cabs(fitted.amplitude - amplitudes[tone]), 1e-6);
            assert_at_most(cabs(fitted.slope - slopes[tone]), 1e-6);
            assert_near(fitted.phase_rad, carg(fitted.amplitude), 1e-9);
            add_to_digest(&fitted, sizeof fitted);
        }
        dpa_fit_destroy(fit);
    }
}

static void angles_agree_with_libm(void **state)
{
    (void)state;
    for (int step = -4000; step <= 4000; step++) {
        const double complex value = exp(step / 100.0) * cexp(I * DPA_PI * step / 4000.0);
        assert_near(angle_of(creal(value), cimag(value)), carg(value), 1e-9);
    }
    assert_near(angle_of(0.0, 0.0), 0.0, 1e-9);
    assert_near(angle_of(0.0, -2.0), -DPA_PI / 2.0, 1e-9);
}

static void rotation_and_tones_are_right_at_every_length(void **state)
{
    (void)state;
    dpa_iq in[LONGEST], turned[LONGEST], added[LONGEST];
    for (size_t n = 0; n < LONGEST; n++)
        in[n] = sample_of(cexp(I * 0.01 * (double)(n * n)));
    for (size_t length = 0; length < LONGEST; length = next_length(length)) {
        const double phase_rad = 1e3 * (double)length, step_rad = sin((double)length) * 3.0;
        memcpy(turned, in, sizeof in);
        memcpy(added, in, sizeof in);
        dpa_rotate(turned, length % 2 ? turned : in, length, 0.7, phase_rad, step_rad);
        dpa_add_tone(added, length, 0.7, phase_rad, step_rad);
        for (size_t n = 0; n < length; n++) {
            const double complex tone = 0.7 * cexp(I * (phase_rad + step_rad * (double)n));
            assert_at_most(cabs(value_of(turned[n]) - value_of(in[n]) * tone), 4e-7);
            assert_at_most(cabs(value_of(added[n]) - value_of(in[n]) - tone), 4e-7);
        }
        assert_memory_equal(turned + length, in + length, (LONGEST - length) * sizeof *in);
        assert_memory_equal(added + length, in + length, (LONGEST - length) * sizeof *in);
        add_to_digest(turned, sizeof turned);
        add_to_digest(added, sizeof added);
    }
}

static void the_limiter_finds_one_bad_sample_anywhere(void **state)
{
    (void)state;
    enum { COUNT = 45 };
    const dpa_iq sound = {0.3F, -0.39F};
    // The first is within the limit in I and in Q, but not in both together.
    const dpa_iq bad[] = {{-0.48F, 0.36F}, {0.0F, NAN}, {-INFINITY, 0.0F}};
    const double complex limited[] = {-0.4 + 0.3 * I, 0.0, 0.0};
    for (size_t kind = 0; kind < sizeof bad / sizeof *bad; kind++)
        for (size_t place = 0; place < COUNT; place++) {
            dpa_iq samples[COUNT];
            for (size_t n = 0; n < COUNT; n++)
                samples[n] = n == place ? bad[kind] : sound;
            dpa_limit(samples, COUNT, 0.5);
            for (size_t n = 0; n < COUNT; n++) {
                const double complex expected = n == place ? limited[kind] : value_of(sound);
                assert_at_most(cabs(value_of(samples[n]) - expected), 1e-7);
            }
        }
}

static void resampling_is_its_taps_at_every_length(void **state)
{
    (void)state;
    resampler filter;
    dpa_resampler_init(&filter);
    const float *taps = filter.taps[RESAMPLER_PHASES / 4];
    dpa_iq in[LONGEST + RESAMPLER_TAPS], out[LONGEST];
    for (size_t n = 0; n < LONGEST + RESAMPLER_TAPS; n++)
        in[n] = sample_of(cexp(I * 0.01 * (double)(n * n)));
    for (size_t length = 1; length < LONGEST; length = next_length(length)) {
        memset(out, 0, sizeof out);
        dpa_resample(&filter, out, length, in + RESAMPLER_BEFORE, 0.25, 0.0);
        for (size_t n = 0; n < LONGEST; n++) {
            double complex sum = 0.0;
            for (size_t tap = 0; tap < RESAMPLER_TAPS && n < length; tap++)
                sum += taps[tap] * value_of(in[n + tap]);
            assert_at_most(cabs(value_of(out[n]) - sum), 4e-7);
        }
        add_to_digest(out, sizeof out);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_fit_finds_each_tone_beside_the_others),
        cmocka_unit_test(angles_agree_with_libm),
        cmocka_unit_test(rotation_and_tones_are_right_at_every_length),
        cmocka_unit_test(the_limiter_finds_one_bad_sample_anywhere),
        cmocka_unit_test(resampling_is_its_taps_at_every_length),
    };
    const int failures = cmocka_run_group_tests(tests, NULL, NULL);
    printf("digest %llx\n", digest);
    return failures;
}
