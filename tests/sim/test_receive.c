// SPDX-License-Identifier: GPL-3.0-or-later
// A simulated array receives a target that has an oscillator of its own.
#include "arrays.h"
#include "check.h"

#include <dpasync/frame.h>
#include <dpasync/receive/combiner.h>

#include <complex.h>

#define NODES 4
#define IDEAL_DB 6.0206
#define RATE_HZ 1e6
#define BANDWIDTH_HZ 200e3
#define PERIOD 1000
#define MOST_SAMPLES 500000

typedef struct {
    test_array test;
    dpa_iq sent[PERIOD];
    dpa_simulation *simulation;
    dpa_combiner *combiner;
    int64_t first; // of what is kept
    size_t count;
    dpa_iq kept[1 + NODES][MOST_SAMPLES]; // the sum, and then each node's
} rig;

static rig the;

// It sends one tone, so that what is not that tone is noise, whatever its oscillator does.
static void prepare(double snr_db, uint64_t seed)
{
    test_array *test = &the.test;
    default_array(test, NODES, NODES - 1, seed);
    test->array.sample_rate_hz = RATE_HZ;
    test->array.payload_bandwidth_hz = BANDWIDTH_HZ;
    test->array.receives = true;
    for (size_t node = 0; node < NODES; node++)
        test->pilot_hz[node] = (node % 2 ? -1.0 : 1.0) * (145e3 + 40e3 * (double)node);
    test->config.closed_loop = true;
    test->world.gain_spread_db = 0.0;
    const dpa_receive_band band = dpa_receive_band_of(&test->array);
    const double noise_db =
        10.0 * log10((band.pass_hz + band.stop_hz) / RATE_HZ) - test->world.snr_db;
    const double amplitude = pow(10.0, (snr_db + noise_db) / 20.0) * test->array.pilot_amplitude /
                             test->array.payload_amplitude;
    for (size_t n = 0; n < PERIOD; n++) {
        const double complex value = amplitude * cexp(I * DPA_TWO_PI * 71.0 * (double)n / PERIOD);
        the.sent[n] = (dpa_iq){(float)creal(value), (float)cimag(value)};
    }
}

static void take_block(void *context, const uint8_t *bytes, size_t size)
{
    (void)context;
    assert_true(dpa_combiner_take(the.combiner, bytes, size, NULL));
    for (const dpa_combined *next; (next = dpa_combiner_next(the.combiner));) {
        if (the.count == 0)
            the.first = next->first;
        assert_int_equal(next->first, the.first + (int64_t)the.count);
        assert_true(the.count + next->count <= MOST_SAMPLES);
        for (size_t row = 0; row <= NODES; row++)
            memcpy(the.kept[row] + the.count,
                   row == 0 ? next->samples : next->streams + (row - 1) * next->count,
                   next->count * sizeof(dpa_iq));
        the.count += next->count;
    }
}

static void start(bool sends_payload)
{
    static const dpa_iq silence[1];
    dpa_frame_complete(&the.test.array);
    the.simulation = start_array(&the.test);
    dpa_combiner_config config = dpa_combiner_defaults(&the.test.array);
    config.gives_streams = true;
    config.patience_s = 0.01;
    the.combiner = dpa_combiner_create(&the.test.array, &config, NULL);
    the.count = 0;
    dpa_closed_loop *loop = dpa_simulation_closed_loop(the.simulation);
    if (!sends_payload)
        dpa_closed_loop_set_payload(loop, silence, 1);
    dpa_closed_loop_set_uplink(loop, NODES, the.sent, PERIOD, true);
    dpa_simulation_set_block_sink(the.simulation, take_block, NULL);
    for (int ms = 0; ms < 2000 && the.count == 0; ms++)
        run_for(the.simulation, &the.test, 1e-3);
    assert_true(the.count > 0);
}

static void stop_simulation(void)
{
    dpa_simulation_destroy(the.simulation);
    dpa_combiner_destroy(the.combiner);
}

static double complex sample(size_t row, size_t n)
{
    return CMPLX(the.kept[row][n].re, the.kept[row][n].im);
}

static double power(double complex value)
{
    return creal(value * conj(value));
}

// The stretches that are judged: a whole number of them from `from`, each `length` of `stride`.
typedef struct {
    size_t from, length, stride, count;
} stretches;

static double complex tone_in(size_t row, size_t from, size_t length, double turns)
{
    const double complex step = cexp(-I * DPA_TWO_PI * turns);
    double complex sum = 0.0, turn = 1.0;
    for (size_t n = from; n < from + length; n++, turn *= step)
        sum += sample(row, n) * turn;
    return sum / (double)length;
}

static double tone_turns(stretches judged)
{
    double turns = 71.0 / PERIOD;
    for (size_t lag = 50; 2 * lag <= judged.length; lag *= 2) {
        double complex sum = 0.0;
        for (size_t i = 0, at = judged.from; i < judged.count; i++, at += judged.stride)
            sum += tone_in(0, at + lag, lag, turns) * conj(tone_in(0, at, lag, turns));
        turns +=
            dpa_wrap(carg(sum) - DPA_TWO_PI * turns * (double)lag) / (DPA_TWO_PI * (double)lag);
    }
    return turns;
}

// The fit takes some noise for the tone: as much as an empty frequency nearby shows.
static double snr(size_t row, stretches judged, double turns)
{
    double tone = 0.0, total = 0.0, beside = 0.0;
    for (size_t i = 0, at = judged.from; i < judged.count; i++, at += judged.stride) {
        tone += power(tone_in(row, at, judged.length, turns));
        beside += power(tone_in(row, at, judged.length, turns - 20.0 / (double)judged.length));
        for (size_t n = at; n < at + judged.length; n++)
            total += power(sample(row, n)) / (double)judged.length;
    }
    return (tone - beside) / (total - tone + beside);
}

static double gain_db(stretches judged, double *node_db)
{
    const double turns = tone_turns(judged);
    double mean = 0.0;
    for (size_t node = 0; node < NODES; node++)
        mean += snr(1 + node, judged, turns) / NODES;
    *node_db = 10.0 * log10(mean);
    return 10.0 * log10(snr(0, judged, turns)) - *node_db;
}

// In half duplex, the middle of each uplink.
static stretches after(double settling_s)
{
    const dpa_frame frame = dpa_frame_of(&the.test.array);
    stretches judged = {(size_t)(settling_s * RATE_HZ), 2000, 2000, 0};
    if (frame.length > 0) {
        const int64_t number = dpa_frame_slot_at(&frame, the.first + (int64_t)judged.from).frame;
        const dpa_slot uplink = dpa_frame_slot(&frame, number + 1, DPA_SLOT_UPLINK, 0);
        judged = (stretches){(size_t)(uplink.start + frame.head + 50 - the.first),
                             (size_t)(uplink.end - uplink.start - frame.head - frame.tail - 100),
                             (size_t)frame.length, 0};
    }
    judged.count = (the.count - judged.from) / judged.stride;
    return judged;
}

// RMS, of each node's phase against the first's, about its mean.
static double unsteadiness_deg(stretches judged)
{
    const double turns = tone_turns(judged);
    double worst = 0.0;
    for (size_t node = 0; node < NODES; node++) {
        double complex mean = 0.0;
        for (size_t i = 0, at = judged.from; i < judged.count; i++, at += judged.stride) {
            const double complex against = tone_in(1 + node, at, judged.length, turns) *
                                           conj(tone_in(1, at, judged.length, turns));
            mean += against / cabs(against) / (double)judged.count;
        }
        worst = fmax(worst, sqrt(-2.0 * log(fmin(cabs(mean), 1.0))));
    }
    return worst / DPA_RAD_PER_DEG;
}

static void check_gain(double snr_db, double seconds)
{
    run_for(the.simulation, &the.test, seconds);
    double node_db;
    const double gained_db = gain_db(after(0.04), &node_db);
    assert_near(node_db, snr_db, 0.5);
    assert_near(gained_db, IDEAL_DB, 0.12);
    stop_simulation();
}

static void gains_in_full_duplex(void **state)
{
    (void)state;
    prepare(0.0, 11);
    start(false);
    check_gain(0.0, 0.15);
}

static void gains_in_half_duplex_beside_its_own_payload(void **state)
{
    (void)state;
    prepare(0.0, 13);
    the.test.array.duplex = DPA_DUPLEX_HALF;
    the.test.array.uplink_s = 2.5e-3;
    the.test.config.scene.clock_spread_s = 5e-3;
    start(true);
    check_gain(0.0, 0.25);
}

// Time transfer's bursts must also stop, since they are in the band.
static void streams_hold_their_phases_with_clocks_apart_and_radios_mistuned(void **state)
{
    (void)state;
    prepare(20.0, 14);
    the.test.array.time_transfer = true;
    the.test.array.slot_length_s = 0.5e-3;
    the.test.array.slot_period_s = 1.6e-3;
    the.test.config.scene.clock_spread_s = 5e-3;
    the.test.world.tuning_error_hz = 20.0;
    start(false);
    run_for(the.simulation, &the.test, 0.3);
    double node_db;
    // At this level, the wander of the target's own phase passes for some noise.
    assert_near(gain_db(after(0.2), &node_db), IDEAL_DB, 0.4);
    assert_near(node_db, 20.0, 0.5);
    assert_at_most(unsteadiness_deg(after(0.2)), 1.0);
    stop_simulation();
}

static void a_payload_deafens_a_full_duplex_array_to_zeros(void **state)
{
    (void)state;
    prepare(0.0, 15);
    start(true);
    run_for(the.simulation, &the.test, 0.04);
    const dpa_stream_status counts = dpa_combiner_stream(the.combiner, 0);
    assert_true(counts.deaf > 40 && counts.used < 4);
    for (size_t n = 0; n < the.count; n++)
        assert_at_most(power(sample(0, n)), n < 20000 ? 1e-7 : 0.0);
    stop_simulation();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(gains_in_full_duplex),
        cmocka_unit_test(gains_in_half_duplex_beside_its_own_payload),
        cmocka_unit_test(streams_hold_their_phases_with_clocks_apart_and_radios_mistuned),
        cmocka_unit_test(a_payload_deafens_a_full_duplex_array_to_zeros),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
