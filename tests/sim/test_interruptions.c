// SPDX-License-Identifier: GPL-3.0-or-later
// Single faults that could move a calibration, or divide an array, without any link disagreeing.
#include "arrays.h"
#include "check.h"

#include <dpasync/sim/referee.h>

#define NODES 8
#define START_S 0.3
#define SEEDS_EACH 3

static test_array test;

typedef struct {
    double shift_deg, false_lock_s;
    uint32_t breaks;
    unsigned senders; // a bit for each node, at the end
} outcome;

static void lay_array(graph_kind kind, uint64_t seed)
{
    default_array(&test, NODES, 1, seed);
    lay_graph(&test, kind, seed);
    test.array.carrier_hz = 915e6;
    test.array.message_interval_s = 2e-3;
    test.config.skip_samples = true;
}

static void strike(dpa_fault_kind kind, size_t node, double after_s, double for_s, double value)
{
    dpa_fault fault = {kind, .start_s = START_S + after_s, .duration_s = for_s, .value = value};
    dpa_node_set_add(&fault.nodes, node);
    add_fault(&test, fault);
}

static outcome run_until(double end_s)
{
    const dpa_node_set everyone = {{(1U << NODES) - 1}};
    dpa_simulation *simulation = start_array(&test);
    dpa_referee *referee = dpa_referee_create(simulation, NULL);
    assert_true(dpa_referee_watch(referee, &everyone, end_s - 0.1, end_s, NULL));
    run_for(simulation, &test, end_s);
    outcome end = {dpa_referee_verdict(referee, 0).calibration_shift_deg,
                   .false_lock_s = dpa_referee_false_lock(referee).duration_s};
    for (size_t node = 0; node < NODES; node++) {
        const dpa_status status = dpa_node_status(dpa_simulation_node(simulation, node));
        end.breaks += status.phase_breaks;
        end.senders |= (unsigned)dpa_state_sends(status.state) << node;
    }
    dpa_referee_destroy(referee);
    dpa_simulation_destroy(simulation);
    return end;
}

// Its pilot jumps for its neighbours, and theirs for it.
static void a_clock_that_steps_is_corrected_and_not_absorbed(void **state)
{
    (void)state;
    static const graph_kind kinds[] = {EVERYONE, LINE, STAR};
    for (uint64_t seed = 0; seed < SEEDS_EACH; seed++) {
        lay_array(kinds[seed], 1 + seed);
        strike(DPA_FAULT_RATE_STEP, 5, 0.0, 1.0, 2e-6); // for 66 degrees
        strike(DPA_FAULT_RATE_STEP, 5, 1e-4, 1.0, -2e-6);
        const outcome end = run_until(0.6);
        assert_at_most(end.shift_deg, 1.0);
        assert_at_most(end.false_lock_s, DPA_FALSE_LOCK_S);
        assert_int_equal(end.breaks, 0);
    }
}

static void a_jump_of_one_way_while_it_is_unheard_is_a_phase_break(void **state)
{
    (void)state;
    for (uint64_t run = 0; run < (uint64_t)2 * SEEDS_EACH; run++) {
        const bool has_jump = run % 2;
        lay_array(STAR, 1 + run / 2);
        test.world.scatter_db = -20.0;
        strike(DPA_FAULT_FADE, 0, 0.0, 0.15, 0.0);
        strike(DPA_FAULT_PHASE_JUMP, 0, 0.05, 10.0, has_jump ? 40.0 : 0.0);
        const outcome end = run_until(1.2);
        assert_int_equal(end.senders, 0xff);
        assert_int_equal(end.breaks > 0, has_jump);
        assert_int_equal(end.shift_deg > 3.0, has_jump);
    }
}

// Messages still cross a node whose pilot nobody hears.
static void of_a_line_that_a_fade_divides_only_the_keepers_part_sends(void **state)
{
    (void)state;
    for (uint64_t seed = 1; seed <= SEEDS_EACH; seed++) {
        lay_array(LINE, seed);
        strike(DPA_FAULT_FADE, 5, 0.0, 0.6, 0.0);
        const outcome divided = run_until(START_S + 0.55), healed = run_until(1.5);
        assert_int_equal(divided.senders & 0xdf, 0x1f);
        assert_int_equal(healed.senders, 0xff);
        assert_at_most(healed.false_lock_s, 0.025);
        assert_at_most(healed.shift_deg, 1.0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_clock_that_steps_is_corrected_and_not_absorbed),
        cmocka_unit_test(a_jump_of_one_way_while_it_is_unheard_is_a_phase_break),
        cmocka_unit_test(of_a_line_that_a_fade_divides_only_the_keepers_part_sends),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
