// SPDX-License-Identifier: GPL-3.0-or-later
// Packets without pause, from nodes that deafen themselves, with USB timing and no shared time.
// With --full: ten seeds of 3 s each.
#include "arrays.h"
#include "check.h"

#include <dpasync/outlook.h>
#include <dpasync/sim/qpsk.h>

#define NODES 4
#define RATE_HZ 1e6
#define SAMPLES_PER_SYMBOL 4
#define PACKETS 30
#define MOST_SAMPLES 2000000

static test_array test;
static dpa_programme programme;
static bool is_full;

static void room_array(uint64_t seed)
{
    default_array(&test, NODES, NODES - 1, seed);
    test.array.carrier_hz = 915e6;
    test.array.sample_rate_hz = RATE_HZ;
    test.array.payload_bandwidth_hz = RATE_HZ / SAMPLES_PER_SYMBOL * (1.0 + DPA_QPSK_ROLL_OFF);
    for (size_t node = 0; node < NODES; node++)
        test.pilot_hz[node] = 220e3 + 50e3 * (double)node;
    test.array.lead_s = 10e-3;
    test.array.message_interval_s = 5e-3;
    test.array.slot_period_s = 1.6e-3;
    test.array.slot_length_s = 0.3e-3;
    test.array.time_transfer = true;
    test.array.programme = &programme;
    test.world.message_delay_s = 1e-3;
    test.world.own_pilot_db = 32.0;
    test.world.regrowth_db = -45.0;
    test.world.scatter_db = -10.0;
    test.config.closed_loop = true;
    test.config.scene.clock_spread_s = 5e-3;
}

static void draw_packets(double shortest_s, double longest_s)
{
    static dpa_span packets[PACKETS];
    static dpa_iq samples[MOST_SAMPLES], symbols[MOST_SAMPLES / 20];
    dpa_random random = dpa_random_seeded(test.world.seed, 0);
    for (dpa_span *packet = packets; packet < packets + PACKETS; packet++) {
        const double length_s = shortest_s + (longest_s - shortest_s) * dpa_random_uniform(&random);
        *packet = (dpa_span){-1, (size_t)(length_s * RATE_HZ)};
    }
    programme = (dpa_programme){samples, dpa_lay_out(&test.array, packets, PACKETS, NULL), true,
                                packets, PACKETS};
    assert_between((double)programme.length, 1.0, MOST_SAMPLES);
    memset(samples, 0, sizeof samples);
    dpa_qpsk_cycle(1, sizeof symbols / sizeof *symbols / SAMPLES_PER_SYMBOL, SAMPLES_PER_SYMBOL,
                   symbols);
    for (const dpa_span *packet = packets; packet < packets + PACKETS; packet++)
        memcpy(samples + packet->first, symbols, packet->count * sizeof *samples);
}

// With a `longest_s` of 0, every packet is the longest that is allowed.
static void check_packets(const char *name, double shortest_s, double longest_s, bool has_restart)
{
    double least_gain = 1.0, worst_deg = 0.0, false_lock_s = 0.0;
    uint64_t sent = 0, missed = 0;
    for (uint64_t seed = 1; seed <= (is_full ? 10 : 1); seed++) {
        room_array(seed);
        const dpa_conditions conditions = dpa_world_conditions(&test.world);
        const double allowed_s = dpa_array_longest_packet_s(&test.array, &conditions);
        assert_between(allowed_s, 20e-3, 40e-3);
        draw_packets(longest_s ? shortest_s : allowed_s, longest_s ? longest_s : allowed_s);
        dpa_fault death = {DPA_FAULT_DEAD, .start_s = 1.0, .duration_s = 0.1};
        dpa_node_set_add(&death.nodes, 2);
        if (has_restart)
            add_fault(&test, death);
        dpa_simulation *simulation = start_array(&test);
        // Young filters overrate the noise, and would mute for some of the longest packets.
        run_for(simulation, &test, has_restart ? 3.5 : 1.0);
        dpa_probe_restart(dpa_simulation_probe(simulation));
        dpa_payload_status before[NODES];
        for (size_t node = 0; node < NODES; node++)
            before[node] = dpa_station_payload_status(dpa_simulation_station(simulation, node));
        run_for(simulation, &test, is_full && !has_restart ? 3.0 : 0.7);
        const dpa_score score = dpa_probe_score(dpa_simulation_probe(simulation));
        for (size_t node = 0; node < NODES; node++) {
            const dpa_payload_status now =
                dpa_station_payload_status(dpa_simulation_station(simulation, node));
            sent += now.packets - before[node].packets;
            missed += now.missed_packets - before[node].missed_packets;
            assert_int_equal(now.verdict.trouble, DPA_PAYLOAD_SOUND);
        }
        print_message("%s, seed %d: lock %.2f s, %.2f°, gain %.2f %%, muted %.2f %%, false %.3f\n",
                      name, (int)seed,
                      dpa_node_status(dpa_simulation_node(simulation, 2)).lock_time_s,
                      score.phase_error_deg, 100.0 * score.coherent_gain,
                      100.0 * score.muted_fraction, score.false_lock.duration_s);
        false_lock_s = fmax(false_lock_s, score.false_lock.duration_s);
        least_gain = score.coherent_gain >= least_gain ? least_gain : score.coherent_gain;
        worst_deg = fmax(worst_deg, score.phase_error_deg);
        dpa_simulation_destroy(simulation);
    }
    print_message("%s: at worst %.2f° and %.2f %%; nodes sent %d packets and missed %d\n", name,
                  worst_deg, 100.0 * least_gain, (int)sent, (int)missed);
    assert_at_most(false_lock_s, DPA_FALSE_LOCK_S);
    assert_between(least_gain, 0.98, 1.0);
    assert_at_most((double)missed, 0.01 * (double)sent);
}

static void packets_of_random_lengths_keep_the_beam(void **state)
{
    (void)state;
    check_packets("0.5 to 20 ms", 0.5e-3, 20e-3, false);
}

static void the_longest_packets_keep_the_beam(void **state)
{
    (void)state;
    check_packets("the longest", 0.0, 0.0, false);
}

static void a_node_that_restarts_joins_between_the_packets(void **state)
{
    (void)state;
    check_packets("a restart", 0.5e-3, 20e-3, true);
}

int main(int count, char **arguments)
{
    is_full = count > 1 && strcmp(arguments[1], "--full") == 0;
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(packets_of_random_lengths_keep_the_beam),
        cmocka_unit_test(the_longest_packets_keep_the_beam),
        cmocka_unit_test(a_node_that_restarts_joins_between_the_packets),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
