// SPDX-License-Identifier: GPL-3.0-or-later
// What a real room does to an array: each cause first without its defence, then with it.
// With --full: five seeds of 2 s each, and a host that starts 30 s late.
#include "arrays.h"
#include "check.h"

#include <dpasync/sim/qpsk.h>
#include <dpasync/sim/referee.h>

#include <complex.h>

#define SYMBOLS 1024
#define SAMPLES_PER_SYMBOL 4
#define CYCLE ((size_t)SYMBOLS * SAMPLES_PER_SYMBOL)
#define RATE_HZ 2e6
#define PAYLOAD_HZ (RATE_HZ / SAMPLES_PER_SYMBOL * (1.0 + DPA_QPSK_ROLL_OFF))

static test_array test;
static dpa_iq qpsk[CYCLE];
static bool is_full;

// Pilots close together, beside the payload.
static void room_array(size_t count, size_t in_links, uint64_t seed)
{
    default_array(&test, count, in_links, seed);
    test.array.payload_bandwidth_hz = PAYLOAD_HZ;
    for (size_t node = 0; node < count; node++)
        test.pilot_hz[node] = 400e3 + 50e3 * (double)node;
}

static void listen_in_slots(void)
{
    test.array.slot_period_s = 1.6e-3;
    test.array.slot_length_s = 0.3e-3;
}

static void slow_network(void)
{
    test.array.message_interval_s = 5e-3;
    test.world.message_delay_s = 20e-3;
}

static dpa_simulation *start_with_qpsk(void)
{
    dpa_simulation *simulation = start_array(&test);
    if (test.config.closed_loop)
        dpa_closed_loop_set_payload(dpa_simulation_closed_loop(simulation), qpsk, CYCLE);
    return simulation;
}

static dpa_score score(double seconds)
{
    dpa_simulation *simulation = start_with_qpsk();
    const dpa_probe *probe = dpa_simulation_probe(simulation);
    for (int step = 0; step < 300 && isnan(dpa_probe_score(probe).start_s); step++)
        run_for(simulation, &test, 0.01);
    run_for(simulation, &test, seconds);
    const dpa_score result = dpa_probe_score(probe);
    dpa_simulation_destroy(simulation);
    return result;
}

typedef struct {
    double ratio; // the median over seeds of the error against the floor
    bool has_muted;
} outcome;

static outcome outcome_of(const char *name, void (*set_up)(uint64_t seed), double seconds)
{
    const size_t seeds = is_full ? SEEDS : 1;
    double ratios[SEEDS], muted = 0.0;
    for (size_t seed = 0; seed < seeds; seed++) {
        set_up(seed + 1);
        const dpa_score result = score(is_full ? 2.0 : seconds);
        ratios[seed] = result.phase_error_deg / floor_deg(&test);
        muted += result.muted_fraction / (double)seeds;
    }
    const double ratio = median(ratios, seeds);
    print_message("%-40s %.2f x floor (%.2f deg), muted %.1f %%\n", name, ratio,
                  ratio * floor_deg(&test), 100.0 * muted);
    return (outcome){ratio, !(muted <= 0.0)};
}

// For a case in which no node may mute.
static double ratio_of(const char *name, void (*set_up)(uint64_t seed), double seconds)
{
    const outcome result = outcome_of(name, set_up, seconds);
    assert_false(result.has_muted);
    return result.ratio;
}

// The share of a signal's power that lies outside the payload's band.
static double outside_share(const dpa_iq *samples)
{
    double inside = 0.0, outside = 0.0;
    for (size_t bin = 0; bin < CYCLE; bin++) {
        const double complex step = cexp(-I * DPA_TWO_PI * (double)bin / CYCLE);
        double complex sum = 0.0;
        for (size_t n = CYCLE; n-- > 0;)
            sum = sum * step + (samples[n].re + I * (double)samples[n].im);
        const double freq_hz = fmin((double)bin, (double)(CYCLE - bin)) * RATE_HZ / CYCLE;
        *(freq_hz > PAYLOAD_HZ / 2.0 ? &outside : &inside) += dpa_square(cabs(sum));
    }
    return outside / inside;
}

static void the_amplifier_has_the_regrowth_asked_for(void **state)
{
    (void)state;
    static dpa_iq sent[CYCLE], heard[CYCLE];
    dpa_world world = dpa_world_defaults();
    world.regrowth_db = -45.0;
    world.snr_db = 200.0;
    world.dc_db = world.image_db = -INFINITY;
    dpa_medium_config config = dpa_medium_defaults();
    config.sample_rate_hz = RATE_HZ;
    config.radio_count = 1;
    for (size_t n = 0; n < CYCLE; n++)
        sent[n] = (dpa_iq){0.7F * qpsk[n].re, 0.7F * qpsk[n].im};
    dpa_medium *medium = dpa_medium_create(&config, &world, NULL);
    static dpa_iq ring[3 * CYCLE];
    for (size_t n = 0; n < 3 * CYCLE; n++)
        ring[n] = sent[n % CYCLE];
    const dpa_medium_radio radio = {.ring = ring, .ring_size = 3 * CYCLE, .sent_end = 3 * CYCLE};
    dpa_medium_receive(medium, &radio, 0, CYCLE, CYCLE, heard);
    assert_near(10.0 * log10(outside_share(heard) - outside_share(sent)), -45.0, 0.5);
    dpa_medium_destroy(medium);
}

static void deafened(uint64_t seed)
{
    room_array(4, 3, seed);
    test.config.closed_loop = true;
    test.world.own_pilot_db = 32.0; // the payload is 13 dB above the pilot
    test.world.regrowth_db = -45.0;
    test.world.adc_bits = 12;
    test.world.rx_gain_db = 12.0;
}

static void deafened_with_slots(uint64_t seed)
{
    deafened(seed);
    listen_in_slots();
}

static void slots_cure_a_node_that_deafens_itself(void **state)
{
    (void)state;
    const outcome undefended = outcome_of("+45 dB leakage, no slots", deafened, 0.2);
    assert_true(undefended.ratio >= 2.0 || undefended.has_muted); // either misses the target
    assert_between(ratio_of("+45 dB leakage, slots", deafened_with_slots, 0.3), 1.0, 2.0);
}

static void slots_are_not_scored_as_faults(void **state)
{
    (void)state;
    room_array(4, 3, 1);
    listen_in_slots();
    const dpa_score heard = score(0.3);
    test.config.skip_samples = true;
    assert_near(heard.phase_error_deg / score(0.3).phase_error_deg, 1.0, 0.1);
    assert_at_most(heard.muted_fraction, 0.0);

    test.config.skip_samples = false;
    add_fault(&test, (dpa_fault){DPA_FAULT_DEAD, 0.2, INFINITY, {{0x1}}, {{0}}, 0.0, 0.0});
    assert_near(score(0.3).muted_fraction, 0.53, 0.05);
}

static void jammed_with_slots(uint64_t seed)
{
    room_array(4, 3, seed);
    listen_in_slots();
    add_fault(&test, (dpa_fault){DPA_FAULT_JAMMER, 0.15, INFINITY, {{0x1}}, {{0}}, 20.0, 2e3});
}

static void slots_bear_a_jammer(void **state)
{
    (void)state;
    assert_between(ratio_of("+20 dB jammer 2 kHz off, slots", jammed_with_slots, 0.3), 1.0, 2.0);
}

static void the_payload_is_on_for_four_fifths_of_the_time(void **state)
{
    (void)state;
    deafened_with_slots(1);
    dpa_corrector *corrector = dpa_corrector_create(&test.array, 0, true, NULL);
    double energy = 0.0;
    for (int64_t round = 0; round < 160; round++) {
        const dpa_correction correction = {
            .sample = 200 * round, .array_offset_s = 123.4e-6, .state = DPA_LOCKED};
        dpa_iq tx[200];
        dpa_corrector_step(corrector, &correction, NULL, NULL, tx);
        for (int64_t n = 0; n < 200; n++) {
            const double power = dpa_square(tx[n].re) + dpa_square(tx[n].im);
            const double array_time_s = (double)(200 * round + n) / RATE_HZ + 123.4e-6;
            if (fmod(array_time_s, 1.6e-3) < 0.3e-3)
                assert_near(power, 0.01, 1e-6); // the pilot alone
            energy += (power - 0.01) / (0.49 * 200.0 * 160.0);
        }
    }
    print_message("the payload keeps %.1f %% of its energy\n", 100.0 * energy);
    assert_between(energy, 0.80, 0.8125);
    dpa_corrector_destroy(corrector);
}

static void a_burst_stays_in_the_band_of_the_payload(void **state)
{
    (void)state;
    static dpa_iq sent[CYCLE];
    deafened_with_slots(1);
    test.array.time_transfer = true;
    test.array.pilot_amplitude = 1e-6;
    dpa_corrector *corrector = dpa_corrector_create(&test.array, 0, true, NULL);
    for (int64_t first = 0; first + 200 <= (int64_t)CYCLE; first += 200) {
        const dpa_correction muted = {.sample = first, .has_burst = true, .burst_sample = 1234};
        dpa_corrector_step(corrector, &muted, NULL, NULL, sent + first);
    }
    assert_at_most(10.0 * log10(outside_share(sent)), -60.0);
    dpa_corrector_destroy(corrector);
}

static void reflected(uint64_t seed)
{
    room_array(4, 3, seed);
    test.world.reflection_db = -15.0;
}

static void reflected_uncancelled(uint64_t seed)
{
    reflected(seed);
    test.array.cancel_paths = false;
}

static void reflected_in_the_medium(uint64_t seed)
{
    reflected(seed);
    test.config.closed_loop = true;
    test.world.own_pilot_db = 0.0;
}

static void reflected_with_pilots_far_apart(uint64_t seed)
{
    reflected(seed);
    spread_pilots(&test, 10e6);
    test.config.skip_samples = true;
}

static void two_way_links_cancel_a_moving_reflection(void **state)
{
    (void)state;
    assert_between(outcome_of("reflection, not cancelled", reflected_uncancelled, 0.3).ratio, 5.0,
                   INFINITY);
    assert_between(
        outcome_of("reflection, pilots 7 MHz apart", reflected_with_pilots_far_apart, 0.3).ratio,
        1.5, INFINITY);
    assert_between(ratio_of("reflection", reflected, 0.4), 0.9, 1.5);
    assert_between(ratio_of("reflection, under a payload", reflected_in_the_medium, 0.2), 0.9, 1.5);
}

// Winds the path between nodes 0 and `other` once, and judges the array during and after.
static void wind_a_path(size_t other, dpa_group_score *during, dpa_group_score *after,
                        uint32_t *zeroings)
{
    const dpa_node_set everyone = {{(1U << test.array.node_count) - 1}};
    test.config.skip_samples = true;
    add_fault(&test,
              (dpa_fault){DPA_FAULT_PATH_DRIFT, 0.3, 1.0, {{1}}, {{1U << other}}, 360.0, 0.0});
    dpa_simulation *simulation = start_array(&test);
    dpa_referee *referee = dpa_referee_create(simulation, NULL);
    assert_true(dpa_referee_watch(referee, &everyone, 0.3, 1.3, NULL) &&
                dpa_referee_watch(referee, &everyone, 1.5, 1.8, NULL));
    run_for(simulation, &test, 1.8);
    *during = dpa_referee_verdict(referee, 0);
    *after = dpa_referee_verdict(referee, 1);
    *zeroings = dpa_node_link_status(dpa_simulation_node(simulation, other), 0).zeroings;
    print_message("a path winds one turn: %.2f x floor (%.2f deg), then %.2f deg off calibration\n",
                  during->phase_error_deg / floor_deg(&test), during->phase_error_deg,
                  after->calibration_shift_deg);
    dpa_referee_destroy(referee);
    dpa_simulation_destroy(simulation);
}

static void a_two_way_path_may_wind_through_a_turn(void **state)
{
    (void)state;
    dpa_group_score during, after;
    uint32_t zeroings;
    reflected(1);
    wind_a_path(1, &during, &after, &zeroings);
    assert_at_most(during.phase_error_deg / floor_deg(&test), 1.5);
    assert_at_most(during.muted_fraction, 0.0);
    assert_at_most(after.calibration_shift_deg, 0.3);
    assert_int_equal(zeroings, 1);
}

// Node i hears i − 1, i − 2 and i − 3, so every link is one-way and lies on many loops.
static void loops_catch_a_one_way_link_that_drifts(void **state)
{
    (void)state;
    dpa_group_score during, after;
    uint32_t zeroings;
    room_array(8, 1, 1);
    for (size_t node = 0; node < 8; node++)
        test.hears[node * 8 + (node + 6) % 8] = test.hears[node * 8 + (node + 5) % 8] = 1;
    wind_a_path(1, &during, &after, &zeroings);
    assert_at_most(during.phase_error_deg / floor_deg(&test), 3.0);
    assert_at_most(after.calibration_shift_deg, 2.0);
    assert_true(zeroings > 1); // the link is named, too
}

static void a_slow_network_with_outages_needs_no_restart(void **state)
{
    (void)state;
    const dpa_node_set everyone = {{0xf}};
    const size_t seeds = is_full ? SEEDS : 1;
    double errors_deg[SEEDS];
    for (size_t seed = 0; seed < seeds; seed++) {
        room_array(4, 3, seed + 1);
        slow_network();
        test.config.skip_samples = !is_full;
        for (int outage = 0; outage < 3; outage++)
            add_fault(
                &test,
                (dpa_fault){DPA_FAULT_MESSAGE_LOSS, 1.0 + outage, 0.2, everyone, {{0}}, 1.0, 0.0});
        dpa_simulation *simulation = start_array(&test);
        dpa_referee *referee = dpa_referee_create(simulation, NULL);
        for (int outage = 0; outage < 3; outage++)
            assert_true(dpa_referee_watch(referee, &everyone, 1.3 + outage, 2.0 + outage, NULL));
        run_for(simulation, &test, 4.0);
        errors_deg[seed] = 0.0;
        for (size_t outage = 0; outage < 3; outage++) {
            const dpa_group_score verdict = dpa_referee_verdict(referee, outage);
            assert_at_most(verdict.muted_fraction, 0.0);
            assert_at_most(verdict.calibration_shift_deg, 2.0);
            errors_deg[seed] = fmax(errors_deg[seed], verdict.phase_error_deg);
        }
        dpa_referee_destroy(referee);
        dpa_simulation_destroy(simulation);
    }
    const double floor =
        dpa_array_floor_deg(&test.array, test.world.q1_s, test.world.q2_per_s, 1e-3 + 20e-3);
    const double error_deg = median(errors_deg, seeds);
    print_message("200 messages a second, 20 ms late: %.2f x floor (%.2f deg)\n", error_deg / floor,
                  error_deg);
    assert_at_most(error_deg / floor, 1.5);
}

// The furthest that two locked nodes' array times are apart at one true instant, in samples.
static double time_spread(dpa_simulation *simulation, size_t count)
{
    dpa_closed_loop *loop = dpa_simulation_closed_loop(simulation);
    double low = INFINITY, high = -INFINITY, instant_s = NAN;
    for (size_t node = 0; node < count; node++) {
        const dpa_correction *correction = dpa_simulation_correction(simulation, node);
        assert_int_equal(correction->state, DPA_LOCKED);
        const double true_s = dpa_closed_loop_true_time_s(loop, node, correction->sample);
        instant_s = node == 0 ? true_s : instant_s;
        const double array_time_s =
            (double)correction->sample / RATE_HZ + correction->array_offset_s;
        low = fmin(low, array_time_s - (true_s - instant_s));
        high = fmax(high, array_time_s - (true_s - instant_s));
    }
    return (high - low) * RATE_HZ;
}

static void unset_clocks(size_t in_links, uint64_t seed)
{
    static const double positions_m[] = {0, 0, 0, 90, 0, 0, 0, 120, 0, 60, 60, 10, 500, 0, 0};
    deafened_with_slots(seed);
    draw_links(&test, in_links, seed);
    test.world.reflection_db = in_links == 3 ? -15.0 : -INFINITY;
    test.array.time_transfer = true;
    test.config.scene = (dpa_scene){5e-3, in_links == 3 ? 3e-6 : 0.0, positions_m, 0};
}

static void clocks_set_apart_need_time_transfer(void **state)
{
    (void)state;
    unset_clocks(3, 1);
    test.array.time_transfer = false;
    test.world.reflection_db = -INFINITY;
    test.world.own_pilot_db = 0.0;
    dpa_simulation *simulation = start_with_qpsk();
    run_for(simulation, &test, 0.3);
    assert_between(time_spread(simulation, 4), 9000.0, 11000.0);
    dpa_simulation_destroy(simulation);
}

static void bursts_set_the_time_of_late_and_restarted_hosts_too(void **state)
{
    (void)state;
    const double late_s = is_full ? 30.0 : 0.4, settle_s = 0.5;
    unset_clocks(3, 1);
    add_fault(&test, (dpa_fault){DPA_FAULT_DEAD, 0.0, late_s, {{0x8}}, {{0}}, 0.0, 0.0});
    add_fault(&test,
              (dpa_fault){DPA_FAULT_DEAD, late_s + settle_s, 0.05, {{0x8}}, {{0}}, 1e-7, 0.0});
    dpa_simulation *simulation = start_with_qpsk();
    const double waits_s[] = {late_s - 0.01, settle_s, settle_s + 0.06};
    for (size_t stage = 0; stage < 3; stage++) {
        run_for(simulation, &test, waits_s[stage]);
        const double spread = time_spread(simulation, stage == 0 ? 3 : 4);
        print_message(
            "array time agrees within %.3f sample; the last node took %.3f s to lock\n", spread,
            dpa_node_status(dpa_simulation_node(simulation, stage == 0 ? 0 : 3)).lock_time_s);
        assert_at_most(spread, 0.1);
    }
    assert_int_equal(dpa_node_status(dpa_simulation_node(simulation, 0)).phase_breaks, 0);
    dpa_simulation_destroy(simulation);
}

static void bursts_are_found_between_oscillators_far_apart(void **state)
{
    (void)state;
    unset_clocks(3, 1);
    test.array.tolerance = test.world.start_offset = 1e-5;
    dpa_simulation *simulation = start_with_qpsk();
    run_for(simulation, &test, 0.3);
    assert_at_most(time_spread(simulation, 4), 0.1);
    dpa_simulation_destroy(simulation);
}

static void one_way_links_take_their_delay_from_positions(void **state)
{
    (void)state;
    for (int knows = 0; knows < 2; knows++) {
        unset_clocks(1, 1);
        test.array.position_m = knows ? test.config.scene.position_m : NULL;
        dpa_simulation *simulation = start_with_qpsk();
        run_for(simulation, &test, 0.3);
        const double spread = time_spread(simulation, 4);
        print_message("a one-way ring, positions %s: %.3f sample\n", knows ? "known" : "unknown",
                      spread);
        assert_between(spread, knows ? 0.0 : 1.0, knows ? 0.1 : 3.0);
        dpa_simulation_destroy(simulation);
    }
}

int main(int count, char **arguments)
{
    is_full = count > 1 && strcmp(arguments[1], "--full") == 0;
    dpa_qpsk_cycle(1, SYMBOLS, SAMPLES_PER_SYMBOL, qpsk);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_amplifier_has_the_regrowth_asked_for),
        cmocka_unit_test(slots_cure_a_node_that_deafens_itself),
        cmocka_unit_test(slots_are_not_scored_as_faults),
        cmocka_unit_test(slots_bear_a_jammer),
        cmocka_unit_test(the_payload_is_on_for_four_fifths_of_the_time),
        cmocka_unit_test(a_burst_stays_in_the_band_of_the_payload),
        cmocka_unit_test(two_way_links_cancel_a_moving_reflection),
        cmocka_unit_test(a_two_way_path_may_wind_through_a_turn),
        cmocka_unit_test(loops_catch_a_one_way_link_that_drifts),
        cmocka_unit_test(a_slow_network_with_outages_needs_no_restart),
        cmocka_unit_test(clocks_set_apart_need_time_transfer),
        cmocka_unit_test(bursts_set_the_time_of_late_and_restarted_hosts_too),
        cmocka_unit_test(bursts_are_found_between_oscillators_far_apart),
        cmocka_unit_test(one_way_links_take_their_delay_from_positions),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
