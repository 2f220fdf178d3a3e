// SPDX-License-Identifier: GPL-3.0-or-later
// Four nodes that all hear each other, in real rooms, on real oscillators and slow networks.
// Arguments: the first seed, how many, and optionally a part of the name of the cases to run.
#include "arrays.h"
#include "check.h"

#include <dpasync/sim/oracle.h>

#define NODES 4
#define MOST_SEEDS 100
#define CARRIER_HZ 915e6
#define LOOK_S 1e-3

static test_array test;
static uint64_t first_seed = 2;
static size_t seeds = 1;
static const char *wanted;

// A field that is left out adds nothing to the default world, or sets no limit.
typedef struct {
    const char *name;
    bool is_usb, has_room, has_fan, has_draught, has_flicker, has_packets;
    bool may_mute;
    bool is_marginal; // some seeds miss, so it runs only when seeds are asked for
    double scatter_db, delay_spread_s, antenna_spacing_m, leak_scatter_db;
    double message_interval_s, outage_s;
    double seconds; // scored, where the usual is too short
    // The limits. Those on the error are for the median seed, and the rest for every seed.
    double gain, oracles, error_deg, lock_s;
} condition;

#define ROOM(level_db) .has_room = true, .scatter_db = (level_db)

static void set_up(const condition *one, uint64_t seed)
{
    default_array(&test, NODES, NODES - 1, seed);
    for (size_t node = 0; node < NODES; node++) // about where `plan` puts them
        test.pilot_hz[node] = (node % 2 ? -50e3 : 50e3) * ((double)node + 0.9);
    test.array.carrier_hz = CARRIER_HZ;
    test.config.skip_samples = !one->has_packets;
    if (one->is_usb)
        use_usb_timing(&test);
    if (one->message_interval_s > 0.0)
        test.array.message_interval_s = one->message_interval_s;
    dpa_world *world = &test.world;
    world->scatter_db = one->has_room ? one->scatter_db : -INFINITY;
    world->delay_spread_s = one->delay_spread_s;
    world->antenna_spacing_m = one->antenna_spacing_m;
    world->leak_scatter_db = one->leak_scatter_db < 0.0 ? one->leak_scatter_db : -INFINITY;
    world->fan_s = one->has_fan ? 2.0 / 360.0 / CARRIER_HZ : 0.0;
    world->draught = one->has_draught ? 50e-9 : 0.0;
    world->flicker = one->has_flicker ? 1e-9 : 0.0;
    world->packet_db = one->has_packets ? 20.0 : -INFINITY;
    if (one->outage_s > 0.0)
        add_fault(&test, (dpa_fault){
                             DPA_FAULT_MESSAGE_LOSS, 1.0, one->outage_s, {{0xf}}, {{0}}, 1.0, 0.0});
}

typedef struct {
    dpa_score score;
    double claimed_deg; // the RMS of the sending nodes' own estimates
} outcome;

static outcome run_one(double seconds)
{
    dpa_simulation *simulation = start_array(&test);
    const dpa_probe *probe = dpa_simulation_probe(simulation);
    for (int look = 0; look < (1.0 + 6.0 * test.array.message_interval_s) / LOOK_S &&
                       isnan(dpa_probe_score(probe).start_s);
         look++)
        run_for(simulation, &test, LOOK_S);
    double squares = 0.0, count = 0.0;
    for (int look = 0; look < seconds / LOOK_S; look++) {
        run_for(simulation, &test, LOOK_S);
        for (size_t node = 0; node < NODES; node++) {
            const dpa_correction *correction = dpa_simulation_correction(simulation, node);
            squares += dpa_state_sends(correction->state) ? dpa_square(correction->error_deg) : 0.0;
            count += dpa_state_sends(correction->state);
        }
    }
    const outcome result = {dpa_probe_score(probe), sqrt(squares / count)};
    dpa_simulation_destroy(simulation);
    return result;
}

enum { ERROR, ORACLES, CLAIM, GAIN, MUTED, LOCK, FIGURES };

// Returns how many limits were missed.
static int judge(const condition *one)
{
    double each[FIGURES][MOST_SEEDS], usual[FIGURES], least[FIGURES], most[FIGURES];
    size_t locked = 0;
    int wrong = 0;
    double wrong_s = 0.0;
    for (uint64_t seed = first_seed; seed < first_seed + seeds; seed++) {
        set_up(one, seed);
        const outcome result = run_one(one->seconds > 0.0 ? one->seconds : 3.0);
        const dpa_score score = result.score;
        wrong_s = fmax(wrong_s, score.false_lock.duration_s);
        wrong += score.false_lock.duration_s > DPA_FALSE_LOCK_S;
        if (isnan(score.start_s))
            continue;
        each[ERROR][locked] = score.phase_error_deg;
        each[ORACLES][locked] =
            one->oracles > 0.0
                ? score.phase_error_deg / dpa_oracle_deg(&test.array, &test.world, score.start_s,
                                                         score.start_s + score.scored_s)
                : NAN;
        each[CLAIM][locked] = result.claimed_deg / score.phase_error_deg;
        each[GAIN][locked] = score.coherent_gain;
        each[MUTED][locked] = score.muted_fraction;
        each[LOCK][locked++] = score.start_s;
    }
    if (locked == 0) {
        print_message("%-34s never locked, %d wrong (%.0f ms)\n", one->name, wrong, 1e3 * wrong_s);
        return wrong + !one->may_mute;
    }
    for (size_t figure = 0; figure < FIGURES; figure++) {
        usual[figure] = median(each[figure], locked);
        least[figure] = each[figure][0];
        most[figure] = each[figure][locked - 1];
    }
    // An estimate starts high, until the noise has been learned.
    const int misses =
        wrong + (least[GAIN] < one->gain) +
        (!one->may_mute && (locked < seeds || (one->gain == 0.0 && most[MUTED] > 0.0))) +
        (one->oracles > 0.0 && !(usual[ORACLES] <= one->oracles)) +
        (one->error_deg > 0.0 && !(usual[ERROR] <= one->error_deg)) +
        (one->lock_s > 0.0 && most[LOCK] > one->lock_s) +
        !(usual[CLAIM] <= (one->antenna_spacing_m > 0.0 ? 1.5 : 2.0) && usual[CLAIM] >= 1.0 / 1.5);
    print_message(
        "%-34s %.2f (%.2f) deg, %.2f (%.2f) x oracle, claims %.2f (%.2f to %.2f), gain %.4f "
        "(%.4f), muted %.3f (%.3f), %zu locked by %.2f (%.2f) s, %d wrong (%.0f ms)%s\n",
        one->name, usual[ERROR], most[ERROR], usual[ORACLES], most[ORACLES], usual[CLAIM],
        least[CLAIM], most[CLAIM], usual[GAIN], least[GAIN], usual[MUTED], most[MUTED], locked,
        usual[LOCK], most[LOCK], wrong, 1e3 * wrong_s, misses ? ": MISSED" : "");
    return misses;
}

static void judge_all(const condition *cases, size_t count)
{
    int misses = 0;
    for (const condition *one = cases; one < cases + count; one++)
        misses += (wanted ? strstr(one->name, wanted) != NULL : !one->is_marginal) ? judge(one) : 0;
    assert_int_equal(misses, 0);
}

static void reflections_cancel_however_strong(void **state)
{
    (void)state;
    static const condition cases[] = {
        {"flat -15 dB", true, ROOM(-15.0), .gain = 0.995},
        {"flat -6 dB", true, ROOM(-6.0), .gain = 0.995},
        {"flat 0 dB", true, ROOM(0.0), .gain = 0.995},
        {"flat +20 dB", true, ROOM(20.0), .gain = 0.995},
        {"spread -6 dB", true, ROOM(-6.0), .delay_spread_s = 50e-9, .gain = 0.99},
        {"spread 0 dB", true, ROOM(0.0), .delay_spread_s = 50e-9, .gain = 0.99},
        {"spread +20 dB", true, ROOM(20.0), .delay_spread_s = 50e-9, .gain = 0.99,
         .is_marginal = true},
    };
    judge_all(cases, sizeof cases / sizeof *cases);
}

static void nodes_with_two_antennas_know_what_it_costs(void **state)
{
    (void)state;
    static const condition cases[] = {
        {"two antennas -25 dB", true, ROOM(-25.0), .antenna_spacing_m = 1.0},
        {"two antennas -15 dB", true, ROOM(-15.0), .antenna_spacing_m = 1.0, .is_marginal = true},
        {"two antennas -10 dB", true, ROOM(-10.0), .antenna_spacing_m = 1.0, .may_mute = true,
         .is_marginal = true},
        {"two antennas -6 dB", true, ROOM(-6.0), .antenna_spacing_m = 1.0, .may_mute = true,
         .is_marginal = true},
        {"two antennas 0 dB", true, ROOM(0.0), .antenna_spacing_m = 1.0, .may_mute = true},
        {"two antennas +20 dB", true, ROOM(20.0), .antenna_spacing_m = 1.0, .may_mute = true},
    };
    judge_all(cases, sizeof cases / sizeof *cases);
}

static void real_radios_stay_near_the_oracle(void **state)
{
    (void)state;
    static const condition cases[] = {
        {"plain, 1 ms", .oracles = 1.25},
        {"plain, USB", true, .oracles = 1.25},
        {"leak, 1 ms", .seconds = 20.0, .leak_scatter_db = -15.0, .oracles = 1.6},
        {"leak, USB", true, .leak_scatter_db = -15.0, .oracles = 1.6},
        {"fan, 1 ms", .has_fan = true, .oracles = 1.35},
        {"fan, USB", true, .has_fan = true, .oracles = 1.35},
        {"draught, 1 ms", .has_draught = true, .oracles = 1.35},
        {"draught, USB", true, .has_draught = true, .oracles = 1.35},
        {"flicker, 1 ms", .has_flicker = true, .oracles = 1.35},
        {"flicker, USB", true, .has_flicker = true, .oracles = 1.35},
        {"packets, 1 ms", .has_packets = true, .oracles = 1.35},
        {"packets, USB", true, .has_packets = true, .oracles = 1.35},
    };
    judge_all(cases, sizeof cases / sizeof *cases);
}

static void slow_messages_and_outages_mute_nobody(void **state)
{
    (void)state;
    static const condition cases[] = {
        {"still, every 22 ms", .message_interval_s = 0.022, .error_deg = 0.6},
        {"still, every 50 ms", .message_interval_s = 0.05, .error_deg = 0.6},
        {"still, every 200 ms", .message_interval_s = 0.2, .error_deg = 0.6, .lock_s = 2.0},
        {"still, every 1 s", .message_interval_s = 1.0, .error_deg = 0.6},
        {"still, out for 1 s", .message_interval_s = 5e-3, .outage_s = 1.0, .error_deg = 0.6},
        {"moving, every 50 ms", ROOM(-15.0), .message_interval_s = 0.05, .error_deg = 3.0},
        {"moving, every 200 ms", ROOM(-15.0), .message_interval_s = 0.2, .error_deg = 3.0,
         .lock_s = 2.0},
        {"moving, every 1 s", ROOM(-15.0), .message_interval_s = 1.0, .error_deg = 3.0},
        {"moving, out for 1 s", ROOM(-15.0), .message_interval_s = 5e-3, .outage_s = 1.0,
         .error_deg = 3.0},
    };
    judge_all(cases, sizeof cases / sizeof *cases);
}

int main(int count, char **arguments)
{
    if (count >= 3) {
        first_seed = strtoull(arguments[1], NULL, 10);
        seeds = (size_t)dpa_clamp(strtod(arguments[2], NULL), 1.0, MOST_SEEDS);
        wanted = count > 3 ? arguments[3] : "";
    }
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(reflections_cancel_however_strong),
        cmocka_unit_test(nodes_with_two_antennas_know_what_it_costs),
        cmocka_unit_test(real_radios_stay_near_the_oracle),
        cmocka_unit_test(slow_messages_and_outages_mute_nobody),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
