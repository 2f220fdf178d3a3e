// SPDX-License-Identifier: GPL-3.0-or-later
#include "check.h"

#include <dpasync/sim/clocks.h>
#include <dpasync/sim/medium.h>
#include <dpasync/sim/switch.h>

#include <complex.h>

#define RATE_HZ 1e6
#define CARRIER_HZ 1e9
#define LENGTH 40000
#define HEARD (LENGTH - 1000)

static dpa_iq ring[LENGTH], heard[HEARD];

static double complex value_of(dpa_iq sample)
{
    return sample.re + I * sample.im;
}

static dpa_world clean_world(void)
{
    dpa_world world = dpa_world_defaults();
    world.snr_db = 200.0;
    world.dc_db = world.image_db = -INFINITY;
    world.gain_spread_db = 0.0;
    return world;
}

static dpa_medium *two_radios(const dpa_world *world)
{
    dpa_medium_config config = dpa_medium_defaults();
    config.carrier_hz = CARRIER_HZ;
    config.sample_rate_hz = RATE_HZ;
    config.radio_count = 2;
    config.path_gain_db = -40.0;
    dpa_medium *medium = dpa_medium_create(&config, world, NULL);
    assert_non_null(medium);
    return medium;
}

static dpa_medium_radio sending_tone(double tone_hz, double amplitude)
{
    for (size_t n = 0; n < LENGTH; n++) {
        const double angle = DPA_TWO_PI * tone_hz * (double)n / RATE_HZ;
        ring[n] = (dpa_iq){(float)(amplitude * cos(angle)), (float)(amplitude * sin(angle))};
    }
    return (dpa_medium_radio){.ring = ring, .ring_size = LENGTH, .sent_end = LENGTH};
}

static double heard_power(void)
{
    double sum = 0.0;
    for (size_t n = 0; n < HEARD; n++)
        sum += dpa_square(cabs(value_of(heard[n])));
    return sum / HEARD;
}

/** The path's gain, after checking each sample against the tone that the true clocks predict. */
static double complex path_gain(size_t sender, double tone_hz, double skew, double delay_s)
{
    dpa_world world = clean_world();
    world.start_offset = 20e-6;
    world.q1_s = 0.0;
    dpa_medium *medium = two_radios(&world);
    dpa_clocks *clocks = dpa_clocks_create(&world, 2, 1e-4, NULL);
    const size_t listener = 1 - sender;
    dpa_medium_radio radios[2];
    radios[sender] = sending_tone(tone_hz, 1.0);
    radios[listener] = (dpa_medium_radio){.skew = skew, .delay_s = delay_s};
    dpa_medium_receive(medium, radios, listener, 0, HEARD, heard);
    double complex gain = 0.0;
    for (size_t n = 100; n < HEARD; n++) {
        const double own_s = ((double)n + skew) / RATE_HZ;
        const double true_s = own_s - dpa_clocks_error_at_own_s(clocks, listener, own_s);
        const double sender_s = true_s + dpa_clocks_error_s(clocks, sender, true_s);
        const double turns = CARRIER_HZ * (sender_s - own_s) + tone_hz * (sender_s - delay_s);
        const double complex ratio = value_of(heard[n]) * cexp(-I * DPA_TWO_PI * turns);
        gain = n == 100 ? ratio : gain;
        assert_at_most(cabs(ratio / gain - 1.0), 3e-3);
    }
    dpa_clocks_destroy(clocks);
    dpa_medium_destroy(medium);
    return gain;
}

static void tones_arrive_as_the_true_clocks_say_on_a_reciprocal_path(void **state)
{
    (void)state;
    const double complex gain = path_gain(0, 0.0, 0.0, 0.0);
    assert_near(cabs(gain), 0.01, 1e-5);
    assert_at_most(cabs(path_gain(0, 400e3, 0.0, 0.0) / gain - 1.0), 3e-3);
    assert_at_most(cabs(path_gain(0, -310e3, 0.3, 4.6e-6) / gain - 1.0), 3e-3);
    assert_at_most(cabs(path_gain(1, 123e3, 0.0, 0.0) / gain - 1.0), 3e-3);
}

static void levels_follow_the_world(void **state)
{
    (void)state;
    dpa_world world = clean_world();
    world.snr_db = 20.0;
    dpa_medium *medium = two_radios(&world);
    dpa_medium_radio radios[2] = {{0}};
    const double pilot_power = dpa_square(0.01 * dpa_medium_defaults().pilot_amplitude);
    dpa_medium_receive(medium, radios, 0, 0, HEARD, heard);
    assert_near(heard_power() / pilot_power, 0.01, 3e-4);
    radios[0] = sending_tone(1e5, dpa_medium_defaults().pilot_amplitude);
    dpa_medium_receive(medium, radios, 0, 0, HEARD, heard);
    assert_near(10.0 * log10(heard_power() / pilot_power), world.own_pilot_db, 0.01);
    dpa_medium_destroy(medium);
}

static void neither_the_cut_of_reads_nor_the_size_of_the_ring_changes_a_sample(void **state)
{
    (void)state;
    const dpa_world world = dpa_world_defaults();
    dpa_medium *whole = two_radios(&world), *pieces = two_radios(&world);
    dpa_medium_radio radios[2] = {sending_tone(2e5, 0.5), {0}};
    dpa_medium_receive(whole, radios, 1, 0, HEARD, heard);
    dpa_iq small_ring[301], piece[77];
    radios[0] = (dpa_medium_radio){.ring = small_ring, .ring_size = 301};
    for (int64_t first = 0; first + 77 <= HEARD; first += 77) {
        for (int64_t *end = &radios[0].sent_end; *end < first + 77 + DPA_MEDIUM_LOOKAHEAD; ++*end)
            small_ring[*end % 301] = ring[*end];
        dpa_medium_receive(pieces, radios, 1, first, 77, piece);
        assert_memory_equal(piece, heard + first, sizeof piece);
    }
    dpa_medium_destroy(whole);
    dpa_medium_destroy(pieces);
}

static void the_adc_clips_and_rounds(void **state)
{
    (void)state;
    dpa_iq samples[] = {{0.7F, -0.9F}, {0.1001F, 1e-5F}};
    dpa_medium_digitise(samples, 2, 2.0, 12);
    const dpa_iq expected[] = {{1.0F, -1.0F}, {410.0F / 2048.0F, 0.0F}};
    assert_memory_equal(samples, expected, sizeof expected);
}

static void a_switch_that_sends_hides_the_air_but_not_the_own_leak(void **state)
{
    (void)state;
    static dpa_iq own[LENGTH];
    static uint8_t positions[LENGTH];
    dpa_world world = clean_world();
    world.switch_settling_s = 100e-6;
    world.own_pilot_db = 0.0;
    dpa_switch port = dpa_switch_of(&world, RATE_HZ);
    for (size_t n = 0; n < LENGTH; n++) { // The burst's second half is zeros.
        own[n] = (dpa_iq){n < 2000 ? 0.5F : 0.0F, 0.0F};
        positions[n] = dpa_switch_pass(&port, n >= 1000 && n < 3000, &own[n]);
    }
    assert_true(fabs(carg(value_of(own[1050]))) > 0.1 && own[1100].re == 0.5F);
    const dpa_medium_radio radios[] = {
        sending_tone(0.0, 1.0),
        {.ring = own, .ring_size = LENGTH, .sent_end = LENGTH, .switch_ring = positions}};
    dpa_medium *medium = two_radios(&world);
    dpa_medium_receive(medium, radios, 1, 0, HEARD, heard);
    const size_t instants[] = {900, 1500, 2500, 3049, 3100};
    const double levels[] = {1.0, 0.5, 0.01, 0.505, 1.0},
                 margins[] = {1e-3, 0.011, 1e-3, 0.01, 1e-3};
    for (size_t i = 0; i < sizeof instants / sizeof *instants; i++)
        assert_true(fabs(100.0 * cabs(value_of(heard[instants[i]])) - levels[i]) < margins[i]);
    dpa_medium_destroy(medium);
}

static void a_radios_channels_have_one_oscillator(void **state)
{
    (void)state;
    dpa_world world = dpa_world_defaults();
    dpa_node_set_add(&world.further_channels, 1);
    dpa_clocks *clocks = dpa_clocks_create(&world, 3, 1e-4, NULL);
    const double error_s = dpa_clocks_error_s(clocks, 0, 0.1);
    assert_true(dpa_clocks_error_s(clocks, 1, 0.1) == error_s);
    assert_true(dpa_clocks_error_s(clocks, 2, 0.1) != error_s);
    dpa_clocks_destroy(clocks);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(tones_arrive_as_the_true_clocks_say_on_a_reciprocal_path),
        cmocka_unit_test(levels_follow_the_world),
        cmocka_unit_test(neither_the_cut_of_reads_nor_the_size_of_the_ring_changes_a_sample),
        cmocka_unit_test(the_adc_clips_and_rounds),
        cmocka_unit_test(a_switch_that_sends_hides_the_air_but_not_the_own_leak),
        cmocka_unit_test(a_radios_channels_have_one_oscillator),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
