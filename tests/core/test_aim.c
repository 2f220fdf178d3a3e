// SPDX-License-Identifier: GPL-3.0-or-later
// Each part of an aimed beam alone, in a room that is given by frequency.
#include "arrays.h"
#include "check.h"

#include "core/aim/note.h"
#include "core/aim/spotter.h"
#include "core/aim/stream_filter.h"
#include "core/aim/targets.h"
#include "core/aim/tracker.h"
#include "core/aim/two_way.h"

#include <dpasync/rotator.h>

#define NODES 8
#define RADIOS (NODES + 2)
#define RAYS 9
#define RATE_HZ 20e6
#define BAND_HZ 10e6
#define FINE_POINTS 101
#define ROOMS 9

typedef struct {
    double complex gain;
    double delay_s;
} echo;

static test_array test;
static dpa_aim_target targets[2];
static dpa_random chance;
static band_plan band;
static echo paths[RADIOS][RADIOS][RAYS], transmitters[NODES], receivers[NODES];

static double complex gaussian(void)
{
    const double radius = sqrt(-log1p(-dpa_random_uniform(&chance)));
    return radius * phasor(dpa_random_uniform(&chance));
}

static echo any_chain(void)
{
    return (echo){(0.8 + 0.4 * dpa_random_uniform(&chance)) * phasor(dpa_random_uniform(&chance)),
                  300e-9 * dpa_random_uniform(&chance)};
}

// Scatter as strong as the direct ray, and 100 ns late on average.
static void draw_room(uint64_t seed)
{
    default_array(&test, NODES, NODES - 1, seed);
    spread_pilots(&test, RATE_HZ);
    test.array.payload_bandwidth_hz = BAND_HZ;
    test.array.duplex = DPA_DUPLEX_HALF;
    test.array.beam = DPA_BEAM_RECIPROCITY;
    test.array.uplink_s = 1e-3;
    memset(targets, 0, sizeof targets);
    test.array.targets = targets;
    test.array.target_count = 2;
    dpa_frame_complete(&test.array);
    band = dpa_band_of(&test.array);
    chance = dpa_random_seeded(seed, 0);
    for (size_t one = 0; one < RADIOS; one++)
        for (size_t other = 0; other < one; other++)
            for (size_t i = 0; i < RAYS; i++)
                paths[one][other][i] = paths[other][one][i] =
                    (echo){phasor(dpa_random_uniform(&chance)) / (i ? sqrt(RAYS - 1) : 1.0),
                           i ? -100e-9 * log1p(-dpa_random_uniform(&chance)) : 0.0};
    for (size_t node = 0; node < NODES; node++) {
        transmitters[node] = any_chain();
        receivers[node] = any_chain();
    }
}

static double complex through(const echo *echoes, size_t count, double frequency)
{
    double complex sum = 0.0;
    for (size_t i = 0; i < count; i++)
        sum += echoes[i].gain * phasor(-frequency * RATE_HZ * echoes[i].delay_s);
    return sum;
}

static double complex way_of(size_t listener, size_t sender, double frequency)
{
    return through(paths[listener][sender], RAYS, frequency) *
           (sender < NODES ? through(&transmitters[sender], 1, frequency) : 1.0) *
           (listener < NODES ? through(&receivers[listener], 1, frequency) : 1.0);
}

static double frequency_of(frequency_row row, size_t index)
{
    return row.first + (double)index * row.step;
}

static void exchange_bursts(two_way *self, int64_t first, int64_t count)
{
    for (int64_t frame = first; frame < first + count; frame++)
        for (int64_t slot = 0; slot < DPA_SOUNDING_SLOTS; slot++)
            for (size_t listener = 0; listener < NODES; listener++) {
                const size_t sender = dpa_frame_sounder(NODES, frame, slot);
                burst_reading reading = {.noise = 1e-3};
                for (size_t point = 0; point < band.points.count; point++)
                    reading.values[point] =
                        way_of(listener, sender, frequency_of(band.points, point)) +
                        sqrt(reading.noise) * gaussian();
                if (listener != sender)
                    dpa_two_way_hear(self, listener, sender, frame, &reading);
            }
}

// Each sender's level, over noise of 1.
static void hear_uplink(const double *levels, uplink_spectra *heard)
{
    const frequency_row bins = dpa_uplink_of(&test.array).bins;
    heard->nodes = (1U << NODES) - 1;
    for (size_t bin = 0; bin < bins.count; bin++) {
        const double complex sent[] = {levels[0] * gaussian(), levels[1] * gaussian()};
        for (size_t node = 0; node < NODES; node++)
            heard->spectra[node][bin] = (float complex)(
                sent[0] * way_of(node, NODES, frequency_of(bins, bin)) +
                sent[1] * way_of(node, NODES + 1, frequency_of(bins, bin)) + gaussian());
    }
}

static double sound(const double *levels, channels *found)
{
    static uplink_spectra heard;
    uplink_solver *solver = dpa_uplink_create(&test.array, NULL);
    hear_uplink(levels, &heard);
    *found = no_channels(&test.array);
    found->reference = dpa_uplink_reference(solver, &heard, NODES);
    const double misfit = dpa_uplink_solve(solver, &heard, found);
    dpa_uplink_destroy(solver);
    return misfit;
}

static void find_channels(channels *found)
{
    two_way *exchanges = dpa_two_way_create(&test.array, NULL);
    channels ratios;
    exchange_bursts(exchanges, 0, 112);
    dpa_two_way_solve(exchanges, (1U << NODES) - 1, 0, &ratios);
    dpa_two_way_destroy(exchanges);
    assert_int_equal(size_of(ratios.nodes), NODES);
    for (size_t target = 0; target < 2; target++) {
        assert_at_most(sound((double[]){target ? 0.0 : 30.0, target ? 30.0 : 0.0}, &found[target]),
                       0.01);
        dpa_two_way_apply(&ratios, &found[target]);
    }
}

// Through the filters that are fitted to the weights.
static double power_at(size_t target, const channels *weights)
{
    static tap_fit fit;
    const frequency_row fine = {-0.5 * band.width, band.width / (FINE_POINTS - 1), FINE_POINTS};
    assert_true(dpa_fit_prepare(&fit, &band, band.points, NULL));
    double complex sums[FINE_POINTS] = {0};
    for (size_t node = 0; node < NODES; node++) {
        double complex taps[MOST_TAPS], response[FINE_POINTS];
        dpa_fit_taps(&fit, CHANNEL_OF(weights, node), taps);
        dpa_taps_respond(&band, taps, fine, response);
        for (size_t i = 0; i < FINE_POINTS; i++)
            sums[i] += way_of(NODES + target, node, frequency_of(fine, i)) * response[i];
    }
    double power = 0.0;
    for (size_t i = 0; i < FINE_POINTS; i++)
        power += power_of(sums[i]);
    return power;
}

// The same with perfect channels, and weights whose power is the same at every frequency.
static double even_power(void)
{
    static double powers[NODES][FINE_POINTS];
    double all[FINE_POINTS] = {0}, sums[FINE_POINTS] = {0}, power = 0.0;
    for (size_t node = 0; node < NODES; node++)
        for (size_t i = 0; i < FINE_POINTS; i++)
            all[i] += powers[node][i] =
                power_of(way_of(NODES, node, band.width * ((double)i / (FINE_POINTS - 1) - 0.5)));
    for (size_t node = 0; node < NODES; node++) {
        double mean = 0.0;
        for (size_t i = 0; i < FINE_POINTS; i++)
            mean += powers[node][i] / all[i] / FINE_POINTS;
        for (size_t i = 0; i < FINE_POINTS; i++)
            sums[i] += powers[node][i] / sqrt(all[i] * mean);
    }
    for (size_t i = 0; i < FINE_POINTS; i++)
        power += dpa_square(sums[i]);
    return power;
}

static void filters_hold_a_beam_and_a_null_across_the_band(void **state)
{
    (void)state;
    double losses_db[ROOMS], nulls_db[ROOMS];
    for (size_t room = 0; room < ROOMS; room++) {
        channels found[2], weights[2];
        draw_room(room + 1);
        find_channels(found);
        assert_true(dpa_zero_force(found, 2, (beam_cast){0xFF, 1, 1}, weights));
        losses_db[room] = 10.0 * log10(even_power() / power_at(0, weights));
        assert_true(dpa_zero_force(found, 2, (beam_cast){0xFF, 3, 1}, weights));
        nulls_db[room] = 10.0 * log10(power_at(0, weights) / power_at(1, weights));
    }
    const double loss_db = median(losses_db, ROOMS), null_db = median(nulls_db, ROOMS);
    print_message("loss %.2f dB (worst %.2f), null %.1f dB (%.1f)\n", loss_db, losses_db[ROOMS - 1],
                  null_db, nulls_db[0]);
    assert_at_most(losses_db[ROOMS - 1], 0.05);
    assert_between(null_db, 30.0, INFINITY);
}

static void no_node_is_asked_for_more_than_its_power_or_outside_its_membership(void **state)
{
    (void)state;
    channels found[2], weights[2];
    draw_room(1);
    find_channels(found);
    assert_true(dpa_zero_force(found, 2, (beam_cast){0xFE, 3, 3}, weights));
    double heaviest = 0.0;
    for (size_t node = 0; node < NODES; node++) {
        double powers[2] = {0};
        for (size_t i = 0; i < 2 * band.points.count; i++)
            powers[i % 2] +=
                power_of(CHANNEL_OF(&weights[i % 2], node)[i / 2]) / (double)band.points.count;
        assert_true((powers[0] > 0.0) == (node > 0));
        heaviest = fmax(heaviest, sqrt(powers[0]) + sqrt(powers[1]));
    }
    assert_near(heaviest, 1.0, 1e-9);
    assert_false(dpa_zero_force(found, 2, (beam_cast){0x01, 3, 3}, weights));
    assert_false(dpa_zero_force(found, 2, (beam_cast){0xFF, 2, 1}, weights));
}

static void noise_is_no_target_and_a_faint_one_is(void **state)
{
    (void)state;
    channels found;
    for (uint64_t seed = 1; seed <= 20; seed++) {
        draw_room(seed);
        assert_true(isnan(sound((double[]){0.0, 0.0}, &found)));
        assert_false(isnan(sound((double[]){2.0, 0.0}, &found)));
    }
}

static void a_collision_or_a_stranger_does_not_move_the_beam(void **state)
{
    (void)state;
    static target_tracker tracker;
    draw_room(2);
    channels found, latest = no_channels(&test.array);
    const double own[] = {30.0, 0.0}, both[] = {30.0, 10.0}, stranger[] = {0.0, 30.0};
    const double *const senders[] = {own, own, both, own, stranger, own, stranger, stranger};
    const bool is_believed[] = {false, true, false, true, false, true, false, true};
    for (size_t i = 0; i < sizeof senders / sizeof *senders; i++) {
        const double misfit = sound(senders[i], &found);
        assert_int_equal(dpa_tracker_take(&tracker, &found, misfit, &latest), is_believed[i]);
    }
}

static void a_restart_is_undone_unless_the_room_has_changed(void **state)
{
    (void)state;
    for (int has_moved = 0; has_moved < 2; has_moved++) {
        draw_room(3);
        two_way *exchanges = dpa_two_way_create(&test.array, NULL);
        double complex change[MOST_POINTS];
        exchange_bursts(exchanges, 0, 100);
        const echo before = transmitters[2];
        transmitters[2] = any_chain();
        receivers[2] = any_chain();
        for (size_t other = 0; has_moved && other < NODES; other++)
            paths[2][other][0].gain = paths[other][2][0].gain = gaussian();
        dpa_two_way_note_run(exchanges, 2, 1);
        assert_false(dpa_two_way_change(exchanges, 2, 0, change));
        exchange_bursts(exchanges, 100, 70);
        assert_false(dpa_two_way_change(exchanges, 2, 5, change));
        assert_int_equal(dpa_two_way_change(exchanges, 2, 0, change), !has_moved);
        for (size_t point = 0; !has_moved && point < band.points.count; point++) {
            const double frequency = frequency_of(band.points, point);
            assert_at_most(cabs(change[point] * through(&before, 1, frequency) /
                                    through(&transmitters[2], 1, frequency) -
                                1.0),
                           DPA_RAD_PER_DEG);
        }
        dpa_two_way_destroy(exchanges);
    }
}

static void a_filter_runs_on_through_spans_that_overlap(void **state)
{
    (void)state;
    enum { LENGTH = 900, SPAN = 108 };
    dpa_iq samples[LENGTH], taps[MOST_TAPS];
    draw_room(1);
    band.tap_spacing = 3;
    for (size_t n = 0; n < LENGTH; n++)
        samples[n] = taps[n % MOST_TAPS] =
            (dpa_iq){(float)creal(gaussian()), (float)creal(gaussian())};
    stream_filter filter;
    assert_true(dpa_stream_filter_open(&filter, &band, SPAN, NULL));
    for (size_t first = 0; first + SPAN <= LENGTH; first += 99 + first % 3) {
        dpa_iq sum[SPAN] = {0};
        dpa_stream_filter_take(&filter, (dpa_span){(int64_t)first, SPAN}, samples + first);
        dpa_stream_filter_add(&filter, taps, 0, SPAN, sum);
        for (size_t n = 0; n < SPAN; n++) {
            double complex expected = 0.0;
            for (size_t tap = 0; tap < band.tap_count && 3 * tap <= first + n; tap++)
                expected += CMPLX(taps[tap].re, taps[tap].im) *
                            CMPLX(samples[first + n - 3 * tap].re, samples[first + n - 3 * tap].im);
            assert_at_most(cabs(expected - CMPLX(sum[n].re, sum[n].im)), 1e-4);
        }
    }
    dpa_stream_filter_close(&filter);
}

static void fill_with_noise(dpa_iq *samples, size_t count)
{
    for (size_t n = 0; n < count; n++) {
        const double complex value = gaussian();
        samples[n] = (dpa_iq){(float)creal(value), (float)cimag(value)};
    }
}

static void a_preamble_is_spotted_off_frequency_and_only_where_it_is(void **state)
{
    (void)state;
    enum { LENGTH = 256, BLOCK = 1024, START = 333 };
    static dpa_iq preambles[2][LENGTH], samples[BLOCK];
    draw_room(1);
    for (size_t target = 0; target < 2; target++) {
        fill_with_noise(preambles[target], LENGTH);
        targets[target] =
            (dpa_aim_target){.preamble = preambles[target], .preamble_length = LENGTH};
    }
    assert_true(dpa_aim_check(&test.array, NULL));
    spotter *finder = dpa_spotter_create(&test.array, 0, NULL);
    size_t start = 0;
    for (size_t target = 0; target < 2; target++) {
        fill_with_noise(samples, BLOCK);
        dpa_rotate(samples + START, preambles[target], LENGTH, 1.0, 1.0,
                   DPA_TWO_PI * 30e3 / RATE_HZ);
        assert_int_equal(dpa_spotter_find(finder, samples, BLOCK, &start), target == 0);
    }
    assert_int_equal(start, START);
    dpa_spotter_destroy(finder);
    dpa_error error;
    targets[1].preamble = preambles[0];
    assert_false(dpa_aim_check(&test.array, &error));
    assert_non_null(strstr(error.text, "too alike"));
}

static void a_note_comes_back_whole_and_a_cut_one_not_at_all(void **state)
{
    (void)state;
    channels found[2], read;
    draw_room(1);
    find_channels(found);
    found->runs[3] = 77;
    note sent = dpa_note_of_channels(found, 1), taken;
    sent.time = -123456789012;
    sent.members = 0xF7;
    sent.sender = (presence){true, 5, 6, 7};
    uint8_t bytes[DPA_NOTE_MAX_BYTES];
    const size_t size = dpa_note_encode(&sent, bytes);
    assert_true(dpa_note_decode(bytes, size, &taken));
    assert_true(taken.time == sent.time && taken.members == 0xF7 && taken.index == 1 &&
                taken.sender.run == 5 && taken.sender.since == 6 && taken.sender.written == 7);
    read = no_channels(&test.array);
    assert_true(dpa_note_read_channels(&taken, &read));
    double complex factor[MOST_POINTS];
    assert_int_equal(read.runs[3], 77);
    assert_near(dpa_channels_compare(found, &read, factor), 1.0, 1e-6);
    assert_near(cabs(factor[0]), 1.0, 1e-3);
    for (size_t cut = 0; cut < size; cut++)
        assert_false(dpa_note_decode(bytes, cut, &taken));
    bytes[4]++;
    assert_false(dpa_note_decode(bytes, size, &taken));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(filters_hold_a_beam_and_a_null_across_the_band),
        cmocka_unit_test(no_node_is_asked_for_more_than_its_power_or_outside_its_membership),
        cmocka_unit_test(noise_is_no_target_and_a_faint_one_is),
        cmocka_unit_test(a_collision_or_a_stranger_does_not_move_the_beam),
        cmocka_unit_test(a_restart_is_undone_unless_the_room_has_changed),
        cmocka_unit_test(a_filter_runs_on_through_spans_that_overlap),
        cmocka_unit_test(a_preamble_is_spotted_off_frequency_and_only_where_it_is),
        cmocka_unit_test(a_note_comes_back_whole_and_a_cut_one_not_at_all),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
