// SPDX-License-Identifier: GPL-3.0-or-later
// The scene has what it says it has, and every way of rendering it gives the same.
#include "arrays.h"
#include "check.h"

#include "sim/scene/scene.h"

#include <dpasync/sim/air.h>

#define NODES 3
#define WINDOW 200
#define CARRIER_HZ 1e9

static test_array test;

static dpa_world silent_world(void)
{
    dpa_world world = dpa_world_defaults();
    world.q1_s = world.q2_per_s = world.start_offset = world.gain_spread_db = 0.0;
    return world;
}

// The RMS of a clock's first or second difference, over many clocks or many times.
static double rms_difference_s(const dpa_world *world, int order, double lag_s, size_t clock_count,
                               int count)
{
    dpa_clocks *clocks = dpa_clocks_create(world, clock_count, fmin(lag_s, 0.01), NULL);
    double squares = 0.0;
    for (size_t clock = 0; clock < clock_count; clock++) {
        double last_s = 0.0, last_rise_s = 0.0;
        for (int i = 1; i < count + order; i++) {
            const double rise_s = dpa_clocks_error_s(clocks, clock, i * lag_s) - last_s;
            squares += i >= order ? dpa_square(order == 1 ? rise_s : rise_s - last_rise_s) : 0.0;
            last_s += last_rise_s = rise_s;
        }
    }
    dpa_clocks_destroy(clocks);
    return sqrt(squares / count / (double)clock_count);
}

static void each_kind_of_wander_has_its_stated_size(void **state)
{
    (void)state;
    dpa_world world = silent_world();
    world.draught = 50e-9;
    assert_near(rms_difference_s(&world, 1, 0.02, 20, 1000) / 0.02, 50e-9, 4e-9);
    assert_near(rms_difference_s(&world, 2, 0.02, 20, 1000) / 4e-4, DPA_PI * 50e-9, 1e-8);

    world = silent_world();
    world.flicker = 1e-9;
    for (int decade = -2; decade <= 0; decade++) {
        const double tau_s = pow(10.0, decade);
        assert_near(rms_difference_s(&world, 2, tau_s, 4, 150) / tau_s / sqrt(2.0), 1e-9, 2e-10);
    }

    world = silent_world();
    world.warm_up_per_s = 1e-9;
    assert_near(rms_difference_s(&world, 2, 0.01, 200, 2) / 1e-4, 1e-9 / sqrt(3.0), 6e-11);

    world = silent_world();
    world.micro_jump = 1e-9; // once a second: a random walk, with q2 = 1e-18
    assert_near(rms_difference_s(&world, 2, 1.0, 8, 100), 1e-9 * sqrt(2.0 / 3.0), 1e-10);

    world = silent_world();
    world.fan_s = 1e-11;
    const double moved_s = rms_difference_s(&world, 1, 1e-4, 1, 5000);
    const double bent_s = rms_difference_s(&world, 2, 1e-4, 1, 5000);
    assert_between(bent_s / moved_s / DPA_TWO_PI / 1e-4, 45.0, 120.0);
    assert_near(sqrt(2.0) * moved_s * moved_s / bent_s, 1e-11, 2e-13);
}

static void each_synthesiser_has_noise_of_its_own(void **state)
{
    (void)state;
    dpa_world world = silent_world();
    world.synthesiser_deg = 0.5;
    double squares = 0.0, products = 0.0, fast = 0.0, slow = 0.0;
    for (int i = 0; i < 20000; i++) {
        const double time_s = 0.0317 * i, tx_rad = dpa_scene_tx_lo_rad(&world, 1, time_s);
        squares += tx_rad * tx_rad;
        products += tx_rad * dpa_scene_rx_lo_rad(&world, 1, time_s);
        fast += dpa_square(dpa_scene_tx_lo_rad(&world, 1, time_s + 1e-3) - tx_rad);
        slow += dpa_square(dpa_scene_tx_lo_rad(&world, 1, time_s + 16e-3) - tx_rad);
    }
    assert_near(sqrt(squares / 20000.0) / DPA_RAD_PER_DEG, 0.5, 0.02);
    assert_near(products / squares, 0.0, 0.05);
    assert_near((slow - fast) / squares, 2.0 * 2.0 / 7.0, 0.06); // 1/f: alike in every octave
}

static void clocks_follow_a_record_and_q1_fills_in_between(void **state)
{
    (void)state;
    enum { POINTS = 400 };
    static double record_s[POINTS];
    for (int i = 0; i < POINTS; i++)
        record_s[i] = 1e-8 * i + 1e-10 * sin(DPA_TWO_PI * 4.0 * i / (POINTS - 1));
    dpa_world world = silent_world();
    world.record_s = record_s;
    world.record_count = POINTS;
    world.record_step_s = 0.01;
    const double sine_s = 2e-10 * sin(DPA_PI * 0.2 * 4.0 / 3.99) / sqrt(2.0);
    // This goes past the record's end several times, and leaves out its mean frequency.
    assert_near(rms_difference_s(&world, 1, 0.2, 3, 100) / sine_s, 1.0, 0.01);
    dpa_clocks *clocks = dpa_clocks_create(&world, 2, 1e-4, NULL);
    assert_true(fabs(dpa_clocks_error_s(clocks, 0, 0.3) - dpa_clocks_error_s(clocks, 1, 0.3)) >
                1e-12);
    dpa_clocks_destroy(clocks);

    memset(record_s, 0, sizeof record_s);
    world.q1_s = 1e-20;
    assert_near(rms_difference_s(&world, 1, 1e-4, 1, 5000), 1e-12, 5e-14);
    assert_at_most(rms_difference_s(&world, 1, 1.0, 1, 20), 0.1 * sqrt(1e-20 * 1.0));
}

typedef struct {
    double power, apart, doppler_hz, delay_s;
} fading;

// Means over many seeds, of the reflections on the way from radio 0 to `listener`.
static fading fading_of(dpa_world world, size_t listener)
{
    enum { TRIALS = 1500 };
    fading mean = {0};
    for (world.seed = 1; world.seed <= TRIALS; world.seed++) {
        scene room = {.radio_count = 2, .carrier_hz = CARRIER_HZ, .pilot_level = 1.0};
        assert_true(dpa_scene_open(&room, &world, 1e-4, NULL));
        double complex sums[2] = {-1.0, -1.0}, per_s = 0.0;
        for (size_t way = 0; way < 2; way++) {
            const size_t from = way ? listener : 0, to = listener - from;
            ray rays[MOST_RAYS];
            const size_t count = dpa_scene_rays(&room, from, to, 0.3, false, rays);
            for (size_t i = 0; i < count; i++) {
                sums[way] += rays[i].gain / dpa_scene_direct(&room, from, to);
                per_s += way ? 0.0 : rays[i].gain_per_s / dpa_scene_direct(&room, from, to);
                mean.delay_s += rays[i].delay_s / (2.0 * SCATTERED_RAYS * TRIALS);
            }
        }
        mean.power += dpa_square(cabs(sums[0])) / TRIALS;
        mean.apart += dpa_square(cabs(sums[0] - sums[1])) / TRIALS;
        mean.doppler_hz += dpa_square(cabs(per_s) / DPA_TWO_PI) / TRIALS;
        dpa_scene_close(&room);
    }
    mean.doppler_hz = sqrt(mean.doppler_hz / mean.power);
    return mean;
}

static void reflections_have_their_power_and_are_the_same_both_ways(void **state)
{
    (void)state;
    dpa_world world = silent_world();
    world.scatter_db = -6.0;
    world.delay_spread_s = 50e-9;
    const fading one_antenna = fading_of(world, 1);
    assert_near(one_antenna.power, 0.251, 0.02);
    assert_at_most(one_antenna.apart, 1e-20);
    assert_near(one_antenna.doppler_hz, 10.0 / sqrt(2.0), 0.4);
    assert_near(one_antenna.delay_s, 50e-9, 2e-9);
    world.antenna_spacing_m = 1.0;
    assert_near(fading_of(world, 1).apart, 2.0 * 0.251, 0.05);
    world.leak_scatter_db = -15.0;
    assert_near(fading_of(world, 0).power, 0.0316, 0.003);
}

static void hard_room(void)
{
    default_array(&test, NODES, 1, 7);
    test.hears[1] = 1;
    dpa_world *world = &test.world;
    world->snr_db = 70.0;
    world->own_pilot_db = 10.0;
    world->stranger_db = -10.0;
    world->tuning_error_hz = 20.0;
    world->reflection_db = world->leak_scatter_db = -15.0;
    world->scatter_db = -8.0;
    world->delay_spread_s = 50e-9;
    world->antenna_spacing_m = 1.0;
    world->radio_gain_spread_db = 3.0;
    world->delay_mismatch_s = 300e-9;
    world->fan_s = 2.0 / 360.0 / CARRIER_HZ;
    world->draught = 50e-9;
    world->flicker = world->warm_up_per_s = world->micro_jump = 1e-9;
    world->synthesiser_deg = 2.0;
    for (size_t node = 0; node < NODES; node++)
        test.pilot_hz[node] = 210e3 + 160e3 * (double)node;
    add_fault(&test, (dpa_fault){DPA_FAULT_PATH_DRIFT, 0.0, 1.0, {{1}}, {{2}}, 500.0, 0.0});
    add_fault(&test, (dpa_fault){DPA_FAULT_PHASE_JUMP, 0.0, 1.0, {{2}}, {{0}}, 70.0, 0.0});
    add_fault(&test, (dpa_fault){DPA_FAULT_JAMMER, 0.0, 1.0, {{4}}, {{1}}, -15.0, 40.0});
}

static double mismatch(dpa_tone one, dpa_tone other, double scale)
{
    assert_true(one.present && other.present);
    return cabs(scale * one.amplitude / other.amplitude *
                    cexp(I * (one.phase_rad - other.phase_rad)) -
                1.0);
}

static void tones_pilots_and_the_closed_loop_agree(void **state)
{
    (void)state;
    hard_room();
    const dpa_scene plain = {0};
    dpa_air *measured = dpa_air_create(&test.array, &test.world, NULL);
    dpa_air *sampled = dpa_air_create(&test.array, &test.world, NULL);
    dpa_closed_loop *loop = dpa_closed_loop_create(&test.array, &test.world, &plain, NULL);
    dpa_estimator *estimators[2];
    dpa_node *nodes[NODES];
    for (size_t way = 0; way < 2; way++)
        estimators[way] = dpa_estimator_create_for_node(&test.array, 0, NULL);
    for (size_t node = 0; node < NODES; node++) {
        const dpa_node_config config = dpa_node_defaults(node);
        nodes[node] = dpa_node_create(&test.array, &config, NULL);
    }
    // The medium's pilots arrive at -65 dBFS, and the air's at 0.005.
    const double scales[] = {1.0, 0.005 / pow(10.0, -65.0 / 20.0)};
    double worst = 0.0, moved = 0.0;
    dpa_tone truth[NODES], heard[NODES], first[NODES];
    for (int64_t round = 0; round < 1000; round++) {
        dpa_iq window[WINDOW];
        for (size_t node = 0; node < NODES; node++)
            dpa_closed_loop_transmit(loop, node, nodes[node],
                                     dpa_node_coast(nodes[node], round * WINDOW)->sample);
        dpa_air_measure(measured, 0, truth);
        if (round == 0)
            memcpy(first, truth, sizeof first);
        for (size_t way = 0; way < 2; way++) {
            if (way == 0)
                dpa_air_receive(sampled, 0, window);
            else
                dpa_closed_loop_receive(loop, 0, round * WINDOW, WINDOW, window);
            dpa_estimator_step(estimators[way], window, round * WINDOW, heard);
            for (size_t tone = 0; round >= 100 && tone < NODES; tone++)
                worst = fmax(worst, mismatch(heard[tone], truth[tone], scales[way]));
        }
        moved = fmax(moved, fabs(truth[1].amplitude / first[1].amplitude - 1.0));
    }
    print_message("the renderings differ by at most %.2f %%\n", 100.0 * worst);
    assert_at_most(worst, 0.02);
    assert_between(moved, 0.2, INFINITY);
    for (size_t node = 0; node < NODES; node++)
        dpa_node_destroy(nodes[node]);
    for (size_t way = 0; way < 2; way++)
        dpa_estimator_destroy(estimators[way]);
    dpa_closed_loop_destroy(loop);
    dpa_air_destroy(sampled);
    dpa_air_destroy(measured);
}

static void packets_sweep_for_50_ms_at_their_level(void **state)
{
    (void)state;
    default_array(&test, NODES, 2, 1);
    test.world = silent_world();
    test.world.packet_db = 20.0;
    for (size_t node = 0; node < NODES; node++)
        test.pilot_hz[node] = 100e3 * (double)(node + 1);
    scene room = {
        .radio_count = NODES, .carrier_hz = CARRIER_HZ, .sample_rate_hz = 2e6, .pilot_level = 1.0};
    assert_true(dpa_scene_open(&room, &test.world, 1e-4, NULL) &&
                dpa_scene_set_array(&room, &test.array, NULL));
    double on_s = 0.0, lowest_hz = INFINITY, highest_hz = -INFINITY;
    for (int round = 0; round < 5000; round++) {
        const moment span[2] = {{1e-4 * round, 0.0}, {1e-4 * (round + 1), 0.0}};
        if (dpa_scene_interferers(&room, 0, span) == 0)
            continue;
        const double hz = (room.interferers->turns[1] - room.interferers->turns[0]) / 1e-4;
        assert_near(room.interferers->level, 10.0, 1e-9);
        on_s += 1e-4;
        lowest_hz = fmin(lowest_hz, hz);
        highest_hz = fmax(highest_hz, hz);
    }
    assert_near(on_s, 0.05, 2e-4);
    assert_near(highest_hz - lowest_hz, 500e3, 2e3);
    dpa_scene_close(&room);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_kind_of_wander_has_its_stated_size),
        cmocka_unit_test(each_synthesiser_has_noise_of_its_own),
        cmocka_unit_test(clocks_follow_a_record_and_q1_fills_in_between),
        cmocka_unit_test(reflections_have_their_power_and_are_the_same_both_ways),
        cmocka_unit_test(tones_pilots_and_the_closed_loop_agree),
        cmocka_unit_test(packets_sweep_for_50_ms_at_their_level),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
