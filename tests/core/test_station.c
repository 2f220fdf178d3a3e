// SPDX-License-Identifier: GPL-3.0-or-later
#include "arrays.h"
#include "check.h"

#include <dpasync/sim/random.h>
#include <dpasync/station.h>

#include <complex.h>

// Of the default test array.
#define RATE_HZ 2e6
#define WINDOW 200
#define LEAD 2000

static test_array test;

// A station that hears only silence, and checks what a radio needs of its bursts.
typedef struct {
    dpa_station *station;
    int64_t first;
    bool is_open;
    int64_t start, end, pause;
} bench;

static bench new_bench(void)
{
    default_array(&test, 2, 1, 1);
    dpa_station_config config = dpa_station_defaults(0);
    config.has_radio = true;
    return (bench){.station = dpa_station_create(&test.array, &config, NULL)};
}

static void send(bench *own)
{
    for (dpa_iq tx[WINDOW]; dpa_station_has_output(own->station);) {
        const dpa_output output = dpa_station_transmit(own->station, NULL, tx);
        assert_int_equal(output.starts_burst, !own->is_open);
        if (output.starts_burst) {
            own->pause = output.first - own->end;
            own->start = output.first;
            assert_true(own->pause > 0);
        } else {
            assert_int_equal(output.first, own->end);
        }
        assert_true(output.ends_burst || output.first >= own->first);
        own->is_open = !output.ends_burst;
        own->end = output.first + WINDOW;
    }
}

static void run(bench *own, double seconds)
{
    static const dpa_iq silence[WINDOW];
    for (long left = lrint(seconds * RATE_HZ / WINDOW); left > 0; left--, own->first += WINDOW) {
        while (dpa_station_catch_up(own->station, own->first))
            send(own);
        dpa_station_step(own->station, silence, own->first);
        send(own);
    }
}

static uint64_t bursts(const bench *own)
{
    return dpa_station_radio_status(own->station).bursts;
}

static void a_gap_is_filled_up_to_the_lead_and_ends_the_burst_beyond_it(void **state)
{
    (void)state;
    bench own = new_bench();
    const int64_t gaps[] = {WINDOW, LEAD, LEAD + WINDOW, 3 * (int64_t)RATE_HZ};
    const uint64_t expected[] = {1, 1, 2, 3};
    run(&own, 0.01);
    for (size_t i = 0; i < 4; i++) {
        own.first += gaps[i];
        run(&own, 0.1);
        assert_int_equal(bursts(&own), expected[i]);
        assert_int_equal(own.end, own.first + LEAD + WINDOW);
    }
    assert_int_equal(dpa_station_radio_status(own.station).faults[DPA_RADIO_OVERFLOW], 4);
    dpa_station_destroy(own.station);
}

static void a_flood_of_old_reports_costs_one_burst(void **state)
{
    (void)state;
    bench own = new_bench();
    run(&own, 0.1);
    const int64_t fault = own.first;
    for (int64_t late = fault; late < fault + 100; late++) {
        dpa_station_report(own.station, DPA_RADIO_LATE_PACKET, &late);
        run(&own, 0.001);
    }
    assert_int_equal(bursts(&own), 2);
    dpa_station_report(own.station, DPA_RADIO_LOST_PACKET, NULL);
    run(&own, 0.1);
    assert_int_equal(bursts(&own), 3);
    dpa_station_destroy(own.station);
}

static void pauses_grow_while_bursts_fail_until_the_station_gives_up(void **state)
{
    (void)state;
    bench own = new_bench();
    run(&own, 0.1);
    for (int tries = 0; tries < 60; tries++) {
        dpa_station_report(own.station, DPA_RADIO_LATE_PACKET, &own.start);
        run(&own, 0.1);
        assert_near((double)own.pause / RATE_HZ, fmin(0.012 * exp2(tries), 0.048), 3e-4);
        assert_int_equal(dpa_station_radio_status(own.station).has_failed, tries >= 50);
    }
    run(&own, 0.3);
    assert_false(dpa_station_radio_status(own.station).has_failed);
    dpa_station_destroy(own.station);
}

static void hear_own_pilot(bench *own, double seconds, double phase_deg)
{
    dpa_random random = dpa_random_seeded(1, (uint64_t)own->first);
    for (long left = lrint(seconds * RATE_HZ / WINDOW); left > 0; left--, own->first += WINDOW) {
        dpa_iq heard[WINDOW];
        for (int n = 0; n < WINDOW; n++) {
            const double turns = test.array.pilot_hz[0] * (double)(own->first + n) / RATE_HZ;
            const double phase_rad = DPA_TWO_PI * turns + phase_deg * DPA_RAD_PER_DEG;
            heard[n] = (dpa_iq){(float)(0.1 * cos(phase_rad) + 1e-3 * dpa_random_uniform(&random)),
                                (float)(0.1 * sin(phase_rad) + 1e-3 * dpa_random_uniform(&random))};
        }
        dpa_station_step(own->station, heard, own->first);
        send(own);
    }
}

static void a_burst_whose_pilot_jumps_is_ended_without_a_report(void **state)
{
    (void)state;
    bench own = new_bench();
    hear_own_pilot(&own, 0.1, 0.0);
    assert_int_equal(bursts(&own), 1);
    hear_own_pilot(&own, 0.002, 150.0);
    assert_int_equal(bursts(&own), 2);
    // The new burst is in its place again, which is a jump too.
    hear_own_pilot(&own, (double)(own.start - own.first) / RATE_HZ, 150.0);
    hear_own_pilot(&own, 0.1, 0.0);
    assert_int_equal(bursts(&own), 2);
    dpa_station_destroy(own.station);
}

static void late_samples_are_put_on_time_across_the_pilots_band(void **state)
{
    (void)state;
    bench own = new_bench();
    dpa_iq heard[WINDOW + 2 * DPA_REGRID_MARGIN];
    for (int tenths = -5; tenths <= 5; tenths++) {
        for (int percent = -43; percent <= 43; percent++) {
            const double late = tenths / 10.0, step_rad = DPA_TWO_PI * percent / 100.0;
            for (int n = 0; n < WINDOW + 2 * DPA_REGRID_MARGIN; n++) {
                const double phase_rad = step_rad * (n - DPA_REGRID_MARGIN + late);
                heard[n] = (dpa_iq){(float)cos(phase_rad), (float)sin(phase_rad)};
            }
            const dpa_iq last =
                dpa_station_regrid(own.station, heard + DPA_REGRID_MARGIN, late)[WINDOW - 1];
            const double complex error =
                (last.re + I * (double)last.im) * cexp(-I * step_rad * (WINDOW - 1));
            assert_near(carg(error) / DPA_RAD_PER_DEG, 0.0, 0.05);
            assert_near(cabs(error), 1.0, 2e-3);
        }
    }
    dpa_station_destroy(own.station);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_gap_is_filled_up_to_the_lead_and_ends_the_burst_beyond_it),
        cmocka_unit_test(a_flood_of_old_reports_costs_one_burst),
        cmocka_unit_test(pauses_grow_while_bursts_fail_until_the_station_gives_up),
        cmocka_unit_test(a_burst_whose_pilot_jumps_is_ended_without_a_report),
        cmocka_unit_test(late_samples_are_put_on_time_across_the_pilots_band),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
