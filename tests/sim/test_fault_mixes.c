// SPDX-License-Identifier: GPL-3.0-or-later
// Random mixes of faults on eight nodes. Arguments: the first seed and how many.
#include "arrays.h"
#include "check.h"

#include <dpasync/sim/referee.h>

#define NODES 8
#define MOST_FAULTS 4
#define FIRST_FAULT_S 0.2
#define RECOVERY_S 0.5

static test_array test;
static uint64_t first_seed = 1, seed_count = 8;

static double between(dpa_random *random, double low, double high)
{
    return low + (high - low) * dpa_random_uniform(random);
}

static double any_sign(dpa_random *random, double value)
{
    return dpa_random_bits(random) % 2 ? value : -value;
}

static dpa_node_set some_nodes(dpa_random *random, size_t draws)
{
    dpa_node_set set = {0};
    for (size_t i = 0; i < draws; i++)
        dpa_node_set_add(&set, dpa_random_bits(random) % NODES);
    return set;
}

static dpa_fault draw_fault(dpa_random *random)
{
    const dpa_node_set everyone = {{(1U << NODES) - 1}};
    dpa_fault fault = {.kind = (dpa_fault_kind)(dpa_random_bits(random) % DPA_FAULT_KINDS)};
    fault.start_s = between(random, FIRST_FAULT_S, FIRST_FAULT_S + 0.4);
    fault.duration_s = pow(10.0, between(random, -3.0, 0.0));
    fault.nodes = some_nodes(random, 1);
    const bool is_wide = dpa_random_bits(random) % 2;
    switch (fault.kind) {
    case DPA_FAULT_DEAD:
        fault.nodes = some_nodes(random, is_wide ? 4 : 1);
        fault.value = is_wide ? 0.0 : any_sign(random, 100e-6);
        break;
    case DPA_FAULT_SPLIT:
        fault.nodes = some_nodes(random, 4);
        fault.duration_s *= 5.0;
        break;
    case DPA_FAULT_MESSAGE_LOSS:
    case DPA_FAULT_MESSAGE_REPEAT:
        fault.nodes = everyone;
        fault.value = is_wide ? 1.0 : 0.5;
        break;
    case DPA_FAULT_MESSAGE_JITTER:
        fault.nodes = everyone;
        fault.value = 1e-3;
        break;
    case DPA_FAULT_JAMMER:
        fault.value = between(random, -20.0, 20.0);
        fault.offset_hz = any_sign(random, pow(10.0, between(random, 1.0, 3.7)));
        break;
    case DPA_FAULT_IMPULSES:
        fault.value = 200.0;
        break;
    case DPA_FAULT_PHASE_JUMP:
        fault.others = some_nodes(random, is_wide ? 0 : 3);
        fault.value = any_sign(random, 90.0);
        break;
    case DPA_FAULT_RATE_STEP:
        fault.value = any_sign(random, 100e-9);
        break;
    case DPA_FAULT_RATE_RAMP:
        fault.value = any_sign(random, 10e-9);
        break;
    case DPA_FAULT_NOISE:
        fault.value = 100.0;
        break;
    default:
        break;
    }
    return fault;
}

// Returns when the last fault ends.
static double draw_mix(uint64_t seed)
{
    default_array(&test, NODES, 3, seed);
    test.array.tolerance = 450e-6; // room for every restart to go the same way
    test.config.skip_samples = true;
    dpa_random random = dpa_random_seeded(seed, 1);
    test.world.fault_count = 2 + dpa_random_bits(&random) % (MOST_FAULTS - 1);
    double end_s = 0.0;
    for (size_t i = 0; i < test.world.fault_count; i++) {
        const dpa_fault fault = test.world.faults[i] = draw_fault(&random);
        end_s = fmax(end_s, fault.start_s + fault.duration_s);
    }
    return end_s;
}

static void print_mix(void)
{
    for (size_t i = 0; i < test.world.fault_count; i++) {
        const dpa_fault *fault = &test.world.faults[i];
        print_message("    %s from %.4f s to %.4f s, nodes %#x to %#x, value %g, %g Hz\n",
                      dpa_fault_name(fault->kind), fault->start_s,
                      fault->start_s + fault->duration_s, (unsigned)fault->nodes.bits[0],
                      (unsigned)fault->others.bits[0], fault->value, fault->offset_hz);
    }
}

// A restart gives a node a new phase. If the nodes that never restart are not connected among
// themselves, no link remembers how their phases stood to each other.
static bool keeps_calibration(void)
{
    unsigned survivors = (1U << NODES) - 1;
    for (size_t i = 0; i < test.world.fault_count; i++)
        if (test.world.faults[i].kind == DPA_FAULT_DEAD)
            survivors &= ~(unsigned)test.world.faults[i].nodes.bits[0];
    return is_connected(&test, survivors);
}

static bool has_declared_a_break(dpa_simulation *simulation)
{
    uint32_t breaks = 0;
    for (size_t node = 0; node < NODES; node++)
        breaks += dpa_node_status(dpa_simulation_node(simulation, node)).phase_breaks;
    return breaks > 0;
}

static void no_node_claims_a_lock_that_it_lacks_and_all_recover(void **state)
{
    (void)state;
    const dpa_node_set everyone = {{(1U << NODES) - 1}};
    int failures = 0, declared = 0;
    double longest_s = 0.0;
    for (uint64_t seed = first_seed; seed < first_seed + seed_count; seed++) {
        const double recovered_s = draw_mix(seed) + RECOVERY_S;
        dpa_simulation *simulation = start_array(&test);
        dpa_referee *referee = dpa_referee_create(simulation, NULL);
        assert_true(dpa_referee_watch(referee, &everyone, recovered_s, recovered_s + 0.1, NULL));
        run_for(simulation, &test, recovered_s + 0.1);
        const dpa_false_lock worst = dpa_referee_false_lock(referee);
        const dpa_verdict end = dpa_referee_verdict(referee, 0);
        const bool is_excused =
            worst.duration_s > 0.010 && !keeps_calibration() && has_declared_a_break(simulation);
        declared += is_excused;
        longest_s = fmax(longest_s, is_excused ? 0.0 : worst.duration_s);
        if (!((worst.duration_s <= 0.010 || is_excused) && end.muted_fraction == 0.0 &&
              end.phase_error_deg <= 3.0 * floor_deg(&test))) {
            failures++;
            print_message("seed %d: node %zu falsely locked for %.4f s until %.4f s; at the end "
                          "%.2f deg, calibration %.1f deg off, muted %.2f\n",
                          (int)seed, worst.node, worst.duration_s, worst.end_s, end.phase_error_deg,
                          end.calibration_shift_deg, end.muted_fraction);
            print_mix();
        }
        dpa_referee_destroy(referee);
        dpa_simulation_destroy(simulation);
    }
    print_message("%d of %d mixes failed; %d lost their calibration to restarts and said so; "
                  "the longest false lock in the rest was %.1f ms\n",
                  failures, (int)seed_count, declared, 1e3 * longest_s);
    assert_int_equal(failures, 0);
}

int main(int count, char **arguments)
{
    if (count == 3) {
        first_seed = strtoull(arguments[1], NULL, 10);
        seed_count = strtoull(arguments[2], NULL, 10);
    }
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_node_claims_a_lock_that_it_lacks_and_all_recover),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
