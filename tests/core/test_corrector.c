// SPDX-License-Identifier: GPL-3.0-or-later
#include "arrays.h"
#include "check.h"

#include <dpasync/corrector.h>

#include <complex.h>

#define RATE_HZ 10e6
#define WINDOW 1000

typedef struct {
    test_array test;
    dpa_corrector *corrector;
    dpa_iq payload[WINDOW + DPA_PAYLOAD_MARGIN(WINDOW)], tx[WINDOW];
} bench;

static int set_up(void **state)
{
    bench *b = *state = calloc(1, sizeof *b);
    if (!b)
        return -1;
    default_array(&b->test, 2, 1, 1);
    b->test.array.sample_rate_hz = RATE_HZ;
    b->test.pilot_hz[0] = 1.25e6; // an eighth of the rate, so its phase is known at any sample
    b->corrector = dpa_corrector_create(&b->test.array, 0, true, NULL);
    return b->corrector ? 0 : -1;
}

static int tear_down(void **state)
{
    dpa_corrector_destroy(((bench *)*state)->corrector);
    free(*state);
    return 0;
}

static double complex pilot_at(int64_t sample)
{
    return 0.1 * cexp(I * DPA_TWO_PI * (double)(sample % 8) / 8.0);
}

static double complex rotation_at(const dpa_correction *correction, int n)
{
    return 0.7 * cexp(I * (correction->phase_rad + DPA_TWO_PI * correction->freq_hz * n / RATE_HZ));
}

static double complex sent(const bench *b, int n)
{
    return b->tx[n].re + I * (double)b->tx[n].im;
}

static void the_antenna_gets_the_correction_whatever_the_hardware_adds(void **state)
{
    bench *b = *state;
    // After 2^33 s of clock, and a minute of rotation at 12 kHz.
    const dpa_correction correction = {.sample = ((int64_t)1 << 33) * 10000000 + 3,
                                       .phase_rad = DPA_TWO_PI * 12e3 * 60.0 + 1.0,
                                       .freq_hz = 12e3,
                                       .state = DPA_LOCKED};
    const dpa_rotation hardware = {0.4, 11.9e3};
    dpa_corrector_step(b->corrector, &correction, NULL, &hardware, b->tx);
    for (int n = 0; n < WINDOW; n++) {
        const double complex on_air =
            sent(b, n) *
            cexp(I * (hardware.phase_rad + DPA_TWO_PI * hardware.freq_hz * n / RATE_HZ));
        assert_at_most(cabs(on_air - rotation_at(&correction, n) - pilot_at(correction.sample + n)),
                       1e-6);
    }
}

static void only_the_pilot_is_sent_unless_the_node_can_vouch(void **state)
{
    bench *b = *state;
    for (dpa_state lock = DPA_ACQUIRING; lock <= DPA_LOST; lock++) {
        const dpa_correction correction = {.state = lock};
        dpa_corrector_step(b->corrector, &correction, NULL, NULL, b->tx);
        const double payload = lock == DPA_LOCKED || lock == DPA_HOLDOVER ? 0.7 : 0.0;
        assert_near(cabs(sent(b, 5) - pilot_at(5)), payload, 1e-6);
    }
}

static double complex chord(double position)
{
    return 0.5 * cexp(I * DPA_TWO_PI * 0.22 * position) +
           0.5 * cexp(-I * DPA_TWO_PI * 0.07 * position);
}

static void the_payload_follows_array_time(void **state)
{
    bench *b = *state;
    const double rates[] = {0.0, 2e-5, -2e-4, 3e-3};
    for (int i = 0; i < 40; i++) {
        const dpa_correction correction = {.sample = 5000,
                                           .phase_rad = 2.0,
                                           .freq_hz = -3e3,
                                           .array_offset_s = (i - 20) * 1.37e-7,
                                           .rate = rates[i % 4],
                                           .state = DPA_LOCKED};
        const dpa_span span = dpa_corrector_span(b->corrector, &correction);
        assert_in_range(span.count, WINDOW, WINDOW + DPA_PAYLOAD_MARGIN(WINDOW));
        for (size_t k = 0; k < sizeof b->payload / sizeof *b->payload; k++) {
            const double complex value =
                k < span.count ? chord((double)span.first + (double)k) : NAN;
            b->payload[k] = (dpa_iq){(float)creal(value), (float)cimag(value)};
        }
        dpa_corrector_step(b->corrector, &correction, b->payload, NULL, b->tx);
        for (int n = 0; n < WINDOW; n++) {
            const double position =
                5000.0 + correction.array_offset_s * RATE_HZ + n * (1.0 + correction.rate);
            const double complex wanted = chord(position) * rotation_at(&correction, n);
            assert_at_most(cabs(sent(b, n) - pilot_at(5000 + n) - wanted), 2e-3);
        }
    }
}

static void no_payload_can_clip_the_pilot(void **state)
{
    bench *b = *state;
    for (size_t k = 0; k < sizeof b->payload / sizeof *b->payload; k++)
        b->payload[k] = (dpa_iq){k == 500 ? NAN : 0.01F * (float)k, 0.0F};
    const dpa_correction correction = {.state = DPA_LOCKED};
    dpa_corrector_step(b->corrector, &correction, b->payload, NULL, b->tx);
    for (int n = 0; n < WINDOW; n++)
        assert_at_most(cabs(sent(b, n)), 1.0);
    assert_near(creal(sent(b, 900) - pilot_at(900)), 0.9, 1e-3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_antenna_gets_the_correction_whatever_the_hardware_adds),
        cmocka_unit_test(only_the_pilot_is_sent_unless_the_node_can_vouch),
        cmocka_unit_test(the_payload_follows_array_time),
        cmocka_unit_test(no_payload_can_clip_the_pilot),
    };
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
