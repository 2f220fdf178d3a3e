// SPDX-License-Identifier: GPL-3.0-or-later
// A beam with no probe, judged by the targets' samples. With --full [FIRST_SEED [SEEDS [CASE]]]: on
// eight nodes, for longer, and with the cases that are too slow otherwise.
#include "arrays.h"
#include "check.h"

#include "sim/render/receiver.h"

#include <dpasync/frame.h>
#include <dpasync/plan.h>
#include <dpasync/rotator.h>

#define MOST_NODES 8
#define MOST_SEEDS 64
#define NOISE_LENGTH 20011
#define NOISE_TONES 400
#define NOISE_RMS 0.3
#define LOOK_ROUNDS 4
#define MOST_LOOK (LOOK_ROUNDS * 2500)
#define PATIENCE_S 5.0
#define NEVER INFINITY

static test_array test;
static dpa_aim_target targets[2];
static double positions_m[MOST_NODES + 2][3];
static dpa_iq payload[NOISE_LENGTH], uplinks[2][NOISE_LENGTH], recording[3000000];
static dpa_iq heard[MOST_LOOK], shares[MOST_NODES * MOST_LOOK];
static dpa_simulation *simulation;
static dpa_closed_loop *loop;
static bool is_full;
static uint64_t first_seed = 1;
static size_t seed_count = 1;

static double complex value_of(dpa_iq sample)
{
    return CMPLX(sample.re, sample.im);
}

static double power_in(const dpa_iq *samples, size_t count)
{
    double power = 0.0;
    for (size_t n = 0; n < count; n++)
        power += dpa_square(samples[n].re) + dpa_square(samples[n].im);
    return power / (double)count;
}

// It fills the payload's band evenly, and its end joins its start.
static void make_noise(dpa_iq *samples, uint64_t seed)
{
    dpa_random random = dpa_random_seeded(seed, 0);
    const double width = test.array.payload_bandwidth_hz / test.array.sample_rate_hz;
    memset(samples, 0, NOISE_LENGTH * sizeof *samples);
    for (size_t tone = 0; tone < NOISE_TONES; tone++) {
        const double place = ((double)tone + dpa_random_uniform(&random)) / NOISE_TONES - 0.5;
        dpa_add_tone(samples, NOISE_LENGTH, NOISE_RMS / sqrt(NOISE_TONES),
                     DPA_TWO_PI * dpa_random_uniform(&random),
                     DPA_TWO_PI * trunc(place * width * NOISE_LENGTH) / NOISE_LENGTH);
    }
}

// Nodes and targets in a room, with unequal radios and no shared time.
static void lay_out_room(uint64_t seed, size_t target_count)
{
    const size_t count = is_full ? MOST_NODES : 4;
    default_array(&test, count, count - 1, seed);
    test.array.carrier_hz = 915e6;
    test.array.duplex = DPA_DUPLEX_HALF;
    test.array.beam = DPA_BEAM_RECIPROCITY;
    test.array.uplink_s = 1e-3;
    test.array.sample_rate_hz = is_full ? 2e6 : 1e6;
    test.array.payload_bandwidth_hz = 0.25 * test.array.sample_rate_hz;
    memset(targets, 0, sizeof targets);
    test.array.targets = targets;
    test.array.target_count = target_count;
    test.world.radio_gain_spread_db = 2.0;
    test.world.delay_mismatch_s = 300e-9;
    dpa_random random = dpa_random_seeded(seed, 9);
    for (size_t radio = 0; radio < count + target_count; radio++)
        for (size_t axis = 0; axis < 2; axis++)
            positions_m[radio][axis] =
                10.0 * dpa_random_uniform(&random) + (radio >= count && axis == 0 ? 15.0 : 0.0);
    test.config.closed_loop = true;
    test.config.scene = (dpa_scene){5e-3, 500e-9, positions_m[0], target_count - 1};
}

static void add_node_fault(dpa_fault_kind kind, size_t node, double start_s, double duration_s,
                           double value)
{
    dpa_fault fault = {.kind = kind, .start_s = start_s, .duration_s = duration_s, .value = value};
    dpa_node_set_add(&fault.nodes, node);
    add_fault(&test, fault);
}

static void start(void)
{
    const dpa_room room = dpa_plan_room(&test.array, -INFINITY, INFINITY);
    double planned_hz[MOST_NODES];
    for (size_t node = 0; node < test.array.node_count; node++)
        test.pilot_hz[node] = NAN;
    assert_true(dpa_plan_pilots(&test.array, &room, planned_hz));
    memcpy(test.pilot_hz, planned_hz, test.array.node_count * sizeof *planned_hz);
    dpa_frame_complete(&test.array);
    simulation = start_array(&test);
    loop = dpa_simulation_closed_loop(simulation);
    make_noise(payload, 1);
    dpa_closed_loop_set_payload(loop, payload, NOISE_LENGTH);
    for (size_t target = 0; target < test.array.target_count; target++) {
        make_noise(uplinks[target], 2 + target);
        dpa_closed_loop_set_uplink(loop, test.array.node_count + target, uplinks[target],
                                   NOISE_LENGTH, true);
        dpa_closed_loop_set_turn(loop, test.array.node_count + target,
                                 dpa_aim_turn(&test.array, target));
    }
}

static double now_s(void)
{
    return (double)dpa_simulation_rounds(simulation) * test.array.interval_s;
}

static bool is_locked(size_t node)
{
    return dpa_state_sends(dpa_node_status(dpa_simulation_node(simulation, node)).state);
}

static bool is_on_air(size_t node)
{
    return dpa_state_sends(dpa_simulation_correction(simulation, node)->state);
}

// Runs until it holds of every node, and returns the time.
static double await_all(bool (*holds)(size_t node))
{
    const double end_s = now_s() + PATIENCE_S;
    for (size_t node = 0; node < test.array.node_count;) {
        assert_at_most(now_s(), end_s);
        node = holds(node) ? node + 1 : 0;
        if (node == 0)
            run_for(simulation, &test, 1e-3);
    }
    return now_s();
}

static size_t look_length(void)
{
    return LOOK_ROUNDS * dpa_array_window(&test.array);
}

// Runs on to that share of the way through the next payload slot, less room for two looks.
static void reach_payload(double share)
{
    const dpa_frame frame = dpa_frame_of(&test.array);
    const int64_t window = (int64_t)dpa_array_window(&test.array);
    const int64_t room = frame.lengths[DPA_SLOT_PAYLOAD] - (2 * LOOK_ROUNDS + 5) * window;
    const int64_t wanted = frame.starts[DPA_SLOT_PAYLOAD] + window + llrint(share * (double)room);
    const size_t radio = test.array.node_count;
    const int64_t now = llrint(
        dpa_closed_loop_array_sample(loop, radio, dpa_closed_loop_sample_at(loop, radio, now_s())));
    const int64_t ahead = ((wanted - now) % frame.length + frame.length) % frame.length;
    dpa_simulation_run(simulation, (size_t)(ahead / window + 1), NULL, NULL);
}

// Leaves the sum of the nodes' shares in `heard`, without the target's noise. Returns its power.
static double look_at(size_t target)
{
    const size_t count = look_length();
    dpa_simulation_look(simulation, target, NULL, heard, shares, count);
    memset(heard, 0, sizeof heard);
    for (size_t i = 0; i < test.array.node_count * count; i++)
        heard[i % count] =
            (dpa_iq){heard[i % count].re + shares[i].re, heard[i % count].im + shares[i].im};
    return power_in(heard, count);
}

// Of the last look. A node that is silent counts at the others' mean level.
static double gain_seen(void)
{
    const size_t count = look_length();
    double in_step = 0.0, senders = 0.0;
    for (size_t node = 0; node < test.array.node_count; node++) {
        const double level = sqrt(power_in(shares + node * count, count));
        in_step += level;
        senders += level > 1e-3 * sqrt(power_in(heard, count));
    }
    in_step *= (double)test.array.node_count / fmax(senders, 1.0);
    return in_step > 0.0 ? power_in(heard, count) / dpa_square(in_step) : 0.0;
}

// The node's share of the last look, against the others'.
static double complex share_against_rest(size_t node)
{
    const size_t count = look_length();
    double complex product = 0.0;
    for (size_t n = 0; n < count; n++) {
        const double complex own = value_of(shares[node * count + n]);
        product += own * conj(value_of(heard[n]) - own);
    }
    return product;
}

static double median_gain(size_t looks)
{
    double gains[200];
    for (size_t look = 0; look < looks; look++) {
        run_for(simulation, &test, 0.01);
        reach_payload((double)(look % 5) / 4.0);
        look_at(0);
        gains[look] = gain_seen();
    }
    return median(gains, looks);
}

// The mean power at target 0 over that at target 1.
static double null_db(size_t looks)
{
    double powers[2] = {0};
    for (size_t look = 0; look < looks; look++) {
        reach_payload((double)(look % 5) / 4.0);
        powers[0] += look_at(0);
        powers[1] += look_at(1);
    }
    return 10.0 * log10(powers[0] / powers[1]);
}

typedef struct {
    const char *name;
    double least, most; // of the median over the seeds
} figure;

static void check_case(void (*run)(uint64_t seed, double *values), const figure *figures,
                       size_t count)
{
    double values[4][MOST_SEEDS];
    for (size_t seed = 0; seed < seed_count; seed++) {
        double found[4];
        run(first_seed + seed, found);
        dpa_simulation_destroy(simulation);
        for (size_t i = 0; i < count; i++)
            values[i][seed] = found[i];
    }
    for (size_t i = 0; i < count; i++) {
        const double middle = median(values[i], seed_count);
        print_message("%-44s %8.3f (%.3f to %.3f)\n", figures[i].name, middle, values[i][0],
                      values[i][seed_count - 1]);
    }
    for (size_t i = 0; i < count; i++)
        assert_between(values[i][seed_count / 2], figures[i].least, figures[i].most);
}

#define CHECK_CASE(run, ...)                                                                       \
    do {                                                                                           \
        (void)state;                                                                               \
        const figure figures[] = {__VA_ARGS__};                                                    \
        check_case(run, figures, sizeof figures / sizeof *figures);                                \
    } while (0)

static void unknown_waveform(uint64_t seed, double *values)
{
    lay_out_room(seed, 1);
    add_node_fault(DPA_FAULT_RATE_STEP, test.array.node_count, 0.0, NEVER, 20e-6);
    start();
    const double locked_s = await_all(is_locked);
    values[0] = await_all(is_on_air) - locked_s;
    values[1] = 100.0 * median_gain(is_full ? 40 : 5);
}

static void it_sends_back_onto_an_unknown_waveform(void **state)
{
    CHECK_CASE(unknown_waveform, {"from lock to the whole beam, s", 0.0, 0.3},
               {"median gain, %", 99.5, 100.0});
}

static void packets_at_any_time(uint64_t seed, double *values)
{
    static dpa_iq preamble[NOISE_LENGTH];
    lay_out_room(seed, 1);
    const double rate_hz = test.array.sample_rate_hz;
    make_noise(preamble, 7);
    targets[0].preamble = preamble;
    targets[0].preamble_length = (size_t)(64.0 * rate_hz / test.array.payload_bandwidth_hz);
    add_node_fault(DPA_FAULT_RATE_STEP, test.array.node_count, 0.0, NEVER, -20e-6);
    start();
    dpa_random random = dpa_random_seeded(seed, 3);
    size_t length = 0;
    memset(recording, 0, sizeof recording);
    for (; length < (size_t)rate_hz;
         length += (size_t)(rate_hz * (0.018 + 0.004 * dpa_random_uniform(&random)))) {
        memcpy(recording + length, uplinks[0], (size_t)(1e-3 * rate_hz) * sizeof(dpa_iq));
        memcpy(recording + length, preamble, targets[0].preamble_length * sizeof(dpa_iq));
    }
    dpa_closed_loop_set_uplink(loop, test.array.node_count, recording, length, true);
    const double locked_s = await_all(is_locked);
    values[0] = await_all(is_on_air) - locked_s;
    values[1] = 100.0 * median_gain(is_full ? 80 : 5);
}

static void it_finds_a_target_by_its_preamble(void **state)
{
    CHECK_CASE(packets_at_any_time, {"from lock to the whole beam, s", 0.0, 1.0},
               {"median gain, %", 99.0, 100.0});
}

static void walking(uint64_t seed, double *values)
{
    lay_out_room(seed, 1);
    use_usb_timing(&test);
    test.world.message_delay_s = 1e-3;
    test.world.scatter_db = -6.0;
    test.world.reflection_doppler_hz = 0.0;
    start();
    const size_t count = test.array.node_count, looks = 100;
    dpa_closed_loop_walk(loop, count, (const double[3]){0.0, 1.0, 0.0});
    await_all(is_on_air);
    run_for(simulation, &test, 0.2);
    values[0] = values[1] = 0.0;
    for (size_t look = 0; look < looks; look++) {
        dpa_iq old[MOST_NODES], now[MOST_NODES];
        reach_payload((double)(look % 5) / 4.0);
        dpa_closed_loop_paths(loop, count, old);
        run_for(simulation, &test, 0.015);
        dpa_closed_loop_paths(loop, count, now);
        look_at(0);
        double complex sum = 0.0;
        double in_step = 0.0;
        for (size_t node = 0; node < count; node++) {
            sum += value_of(now[node]) * cexp(-I * carg(value_of(old[node])));
            in_step += cabs(value_of(now[node]));
        }
        values[0] += 100.0 * gain_seen() / (double)looks;
        values[1] += 100.0 * dpa_square(cabs(sum) / in_step) / (double)looks;
    }
    values[2] = 100.0 * values[0] / values[1];
}

static void it_follows_a_target_that_walks(void **state)
{
    CHECK_CASE(walking, {"mean gain, %", 0.0, 100.0}, {"with a 15 ms old channel, %", 0.0, 100.0},
               {"share of that, %", 95.0, 105.0});
}

// By then every seed has had its beam for a while.
static double fault_time_s(void)
{
    return is_full ? 1.6 : 0.7;
}

static void restart_in_silence(uint64_t seed, double *values)
{
    lay_out_room(seed, 1);
    const size_t count = test.array.node_count, node = seed % count;
    add_node_fault(DPA_FAULT_DEAD, node, fault_time_s(), 0.05, 0.0);
    start();
    assert_at_most(await_all(is_on_air), fault_time_s() - 0.1);
    run_for(simulation, &test, fault_time_s() - 0.05 - now_s());
    dpa_closed_loop_set_uplink(loop, count, NULL, 0, false);
    run_for(simulation, &test, 0.101);
    double locked_s = NAN;
    values[2] = INFINITY;
    while (!is_on_air(node) || now_s() < locked_s + (is_full ? 0.5 : 0.0)) {
        assert_at_most(now_s(), fault_time_s() + PATIENCE_S);
        locked_s = isnan(locked_s) && is_locked(node) ? now_s() : locked_s;
        values[0] = is_on_air(node) ? values[0] : now_s() + test.array.slot_period_s - locked_s;
        reach_payload(0.5);
        const double power = look_at(0),
                     own = power_in(shares + node * look_length(), look_length());
        const double shared = 2.0 * creal(share_against_rest(node)) / (double)look_length();
        values[2] = fmin(values[2], power / (power - own - shared));
    }
    double complex product = 0.0;
    for (size_t look = 0; look < 20; look++) {
        reach_payload(0.5);
        look_at(0);
        product += share_against_rest(node);
    }
    values[1] = product != 0.0 ? fabs(carg(product)) / DPA_RAD_PER_DEG : INFINITY;
}

static void a_restarted_node_heals_while_the_target_is_silent(void **state)
{
    CHECK_CASE(restart_in_silence, {"from its lock to its weight, s", 0.0, 0.5},
               {"its phase against the rest, deg", 0.0, 1.0},
               {"least power over that without it", 1.0 - 1e-6, INFINITY});
}

static void null_through_a_death(uint64_t seed, double *values)
{
    lay_out_room(seed, 2);
    targets[1].is_avoided = true;
    if (is_full) {
        test.array.sample_rate_hz = 4e6;
        test.array.payload_bandwidth_hz = 1e6;
    }
    add_node_fault(DPA_FAULT_DEAD, seed % test.array.node_count, fault_time_s(), NEVER, 0.0);
    start();
    assert_at_most(await_all(is_on_air), fault_time_s() - 0.15);
    run_for(simulation, &test, fault_time_s() - 0.12 - now_s());
    values[0] = null_db(20);
    run_for(simulation, &test, fault_time_s() + 0.075 - now_s());
    values[1] = null_db(4);
}

static void a_null_holds_and_outlives_a_node(void **state)
{
    const double least_db = is_full ? 35.0 : 28.0; // Four nodes have less gain to set against it.
    CHECK_CASE(null_through_a_death, {"null, dB", least_db, INFINITY},
               {"within 0.1 s of a death, dB", least_db, INFINITY});
}

// What matched filters would bring, with every node at full power: by the scene's own rays. They
// favour the frequencies that the room does, unless the array's spectrum `is_even`.
static double matched_power(bool is_even)
{
    dpa_medium_config config = dpa_medium_defaults();
    config.carrier_hz = test.array.carrier_hz;
    config.sample_rate_hz = test.array.sample_rate_hz;
    config.radio_count = test.array.node_count + test.array.target_count;
    dpa_medium *medium = dpa_medium_create(&config, &test.world, NULL);
    assert_true(dpa_medium_set_array(medium, &test.array, NULL));
    enum { POINTS = 200 };
    double powers[MOST_NODES][POINTS], all[POINTS] = {0}, sums[POINTS] = {0}, power = 0.0;
    for (size_t node = 0; node < test.array.node_count; node++) {
        ray rays[MOST_RAYS];
        const size_t count =
            dpa_scene_rays(dpa_medium_scene(medium), node, test.array.node_count, 0.0, true, rays);
        for (size_t point = 0; point < POINTS; point++) {
            const double hz =
                (((double)point + 0.5) / POINTS - 0.5) * test.array.payload_bandwidth_hz;
            double complex path = 0.0;
            for (size_t i = 0; i < count; i++)
                path += rays[i].gain * cexp(-I * DPA_TWO_PI * hz * rays[i].delay_s);
            powers[node][point] = dpa_square(cabs(path));
            all[point] = is_even ? all[point] + powers[node][point] : 1.0;
        }
    }
    for (size_t node = 0; node < test.array.node_count; node++) {
        double mean = 0.0;
        for (size_t point = 0; point < POINTS; point++)
            mean += powers[node][point] / all[point] / POINTS;
        for (size_t point = 0; point < POINTS; point++)
            sums[point] += powers[node][point] / sqrt(all[point] * mean);
    }
    for (size_t point = 0; point < POINTS; point++)
        power += dpa_square(sums[point]) / POINTS;
    dpa_medium_destroy(medium);
    return power * pow(10.0, config.path_gain_db / 10.0) * power_in(payload, NOISE_LENGTH) *
           dpa_square(test.array.payload_amplitude);
}

static void start_wideband(uint64_t seed, size_t target_count)
{
    lay_out_room(seed, target_count);
    targets[1].is_avoided = true;
    test.array.sample_rate_hz = 20e6;
    test.array.payload_bandwidth_hz = 10e6;
    test.world.scatter_db = 0.0;
    test.world.delay_spread_s = 100e-9;
    test.world.reflection_doppler_hz = 0.0;
    start();
    await_all(is_on_air);
    run_for(simulation, &test, 0.1);
}

static void wideband(uint64_t seed, double *values)
{
    start_wideband(seed, 1);
    double power = 0.0;
    for (size_t look = 0; look < 10; look++) {
        reach_payload((double)(look % 5) / 4.0);
        power += look_at(0) / 10.0;
    }
    values[0] = 10.0 * log10(matched_power(true) / power);
    values[2] = 10.0 * log10(matched_power(false) / power);
    dpa_simulation_destroy(simulation);
    start_wideband(seed, 2);
    values[1] = null_db(10);
}

static void filters_hold_a_beam_and_a_null_across_10_mhz(void **state)
{
    CHECK_CASE(wideband, {"loss against even matched filters, dB", -INFINITY, 0.2},
               {"null, dB", 30.0, INFINITY}, {"loss against uneven ones, dB", -INFINITY, INFINITY});
}

int main(int count, char **arguments)
{
    is_full = count > 1 && strcmp(arguments[1], "--full") == 0;
    first_seed = count > 2 ? strtoull(arguments[2], NULL, 10) : 1;
    seed_count = count > 3 ? strtoul(arguments[3], NULL, 10) : is_full ? SEEDS : 1;
    seed_count = (size_t)dpa_clamp((double)seed_count, 1.0, MOST_SEEDS);
    if (count > 4)
        cmocka_set_test_filter(arguments[4]);
    const struct CMUnitTest quick[] = {
        cmocka_unit_test(it_sends_back_onto_an_unknown_waveform),
        cmocka_unit_test(it_finds_a_target_by_its_preamble),
        cmocka_unit_test(a_restarted_node_heals_while_the_target_is_silent),
        cmocka_unit_test(a_null_holds_and_outlives_a_node),
    };
    const struct CMUnitTest slow[] = {
        cmocka_unit_test(it_follows_a_target_that_walks),
        cmocka_unit_test(filters_hold_a_beam_and_a_null_across_10_mhz),
    };
    const int failures = cmocka_run_group_tests(quick, NULL, NULL);
    return failures + (is_full ? cmocka_run_group_tests(slow, NULL, NULL) : 0);
}
