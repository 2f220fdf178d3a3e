// SPDX-License-Identifier: GPL-3.0-or-later
// What a C program sees of plugin.h. tests/python/test_own_methods.py judges the results.
#include "arrays.h"
#include "check.h"

#include <dpasync/sim/study.h>

typedef struct {
    uint64_t calls;
    char odd_size[3];
} counter;

static const char *forecast(void *memory, const dpa_plugin_round *round, dpa_plugin_clock *clock)
{
    counter *own = memory;
    clock->phase_rad += DPA_TWO_PI * clock->freq_hz * round->lead_s;
    if (++own->calls != round->number)
        return "its memory is not its own";
    return round->node == 2 && round->number == *(const uint64_t *)round->context ? "enough" : NULL;
}

static const char *weigh(void *memory, const dpa_plugin_round *round,
                         const dpa_plugin_member *members, size_t count, double *weights)
{
    ((counter *)memory)->calls++;
    for (size_t i = 0; i < count; i++)
        weights[i] = members[i].node == round->node ? 2.0 : 1.0;
    return NULL;
}

static const dpa_plugin plugin = {DPA_PLUGIN_VERSION, sizeof(counter), forecast, weigh};

static void an_array_locks_and_keeps_the_first_failure(void **state)
{
    (void)state;
    uint64_t last_round = 1500;
    dpa_plugins plugins = {.clock_model = {&plugin, "model", &last_round},
                           .mixing = {&plugin, "rule", NULL}};
    test_array test;
    default_array(&test, 4, 2, 1);
    test.array.plugins = &plugins;
    dpa_simulation *simulation = start_array(&test);
    dpa_simulation_run(simulation, 1400, NULL, NULL);
    assert_string_equal(plugins.failure.text, "");
    assert_true(dpa_probe_score(dpa_simulation_probe(simulation)).phase_error_deg < 1.0);
    dpa_simulation_run(simulation, 200, NULL, NULL);
    assert_string_equal(plugins.failure.text, "model failed in round 1500: enough");
    assert_int_equal(plugins.failed_node, 2);
    dpa_simulation_destroy(simulation);
}

static void a_study_gives_each_node_and_trial_fresh_memory(void **state)
{
    (void)state;
    enum { ITERATIONS = 30 };
    uint64_t last_round = 0;
    dpa_study_settings settings = dpa_study_defaults();
    settings.algorithm = "psfpc";
    settings.nodes = 7;
    settings.connectivity = 0.7;
    settings.iterations = ITERATIONS;
    settings.trials = 9;
    settings.threads = 3;
    settings.plugins.clock_model = (dpa_plugin_choice){&plugin, "model", &last_round};
    settings.plugins.mixing = (dpa_plugin_choice){&plugin, "rule", NULL};
    dpa_study_score scores[ITERATIONS];
    dpa_error error;
    assert_true(dpa_study_run(&settings, scores, NULL, NULL, &error));
    last_round = 20;
    assert_false(dpa_study_run(&settings, scores, NULL, NULL, &error));
    assert_string_equal(error.text, "at node 2 of trial 0, model failed in round 20: enough");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_array_locks_and_keeps_the_first_failure),
        cmocka_unit_test(a_study_gives_each_node_and_trial_fresh_memory),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
