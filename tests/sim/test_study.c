// SPDX-License-Identifier: GPL-3.0-or-later
#include "check.h"

#include <dpasync/sim/study.h>

#include <string.h>

enum { NODES = 7, ITERATIONS = 70 };

static dpa_study_settings small(const char *algorithm)
{
    dpa_study_settings settings = dpa_study_defaults();
    settings.algorithm = algorithm;
    settings.nodes = NODES;
    settings.connectivity = 0.6;
    settings.iterations = ITERATIONS;
    settings.trials = 5;
    settings.threads = 1;
    return settings;
}

static void threads_and_batches_do_not_change_a_bit(void **state)
{
    (void)state;
    for (size_t i = 0; dpa_study_algorithm(i); i++) {
        dpa_study_settings settings = small(dpa_study_algorithm(i));
        settings.trials = i == 0 ? 1000 : 5; // more than a batch
        dpa_study_score alone[ITERATIONS], shared[ITERATIONS];
        assert_true(dpa_study_run(&settings, alone, NULL, NULL, NULL));
        settings.threads = 3;
        assert_true(dpa_study_run(&settings, shared, NULL, NULL, NULL));
        assert_memory_equal(alone, shared, sizeof alone);
        settings.seed++;
        assert_true(dpa_study_run(&settings, shared, NULL, NULL, NULL));
        assert_true(alone[0].spread_deg != shared[0].spread_deg);
    }
}

static void every_method_stays_finite_at_the_ends_of_every_range(void **state)
{
    (void)state;
    for (size_t i = 0; dpa_study_algorithm(i); i++) {
        for (unsigned corner = 0; corner < 64; corner++) {
            dpa_study_settings settings = small(dpa_study_algorithm(i));
            settings.snr_db = corner & 1 ? -60 : 120;
            settings.drift_scale = corner & 2 ? 1e-3 : 1e3;
            settings.em_memory = corner & 4 ? 0.9 : 1;
            settings.init = corner & 8 ? 'a' : 'b';
            settings.true_bounds = corner & 16;
            settings.connectivity = corner & 32 ? 1.0 : 0.4;
            settings.trials = 1;
            dpa_study_score scores[ITERATIONS];
            assert_true(dpa_study_run(&settings, scores, NULL, NULL, NULL));
            if (!isfinite(scores[ITERATIONS - 1].spread_deg))
                fail_msg("%s, corner %u", settings.algorithm, corner);
        }
    }
}

static void random_graphs_favour_no_pair_and_no_direction(void **state)
{
    (void)state;
    enum { DRAWS = 1500, EVEN = 6, LINKS = 9 };
    dpa_study_settings settings = small("psfpc");
    settings.nodes = EVEN;
    double counts[EVEN * EVEN] = {0}, weights[EVEN * EVEN];
    for (uint64_t trial = 0; trial < DRAWS; trial++) {
        assert_true(dpa_study_weights(&settings, trial, weights, NULL));
        int entries = 0;
        for (size_t i = 0; i < (size_t)EVEN * EVEN; i++) {
            counts[i] += weights[i] > 0;
            entries += weights[i] > 0;
        }
        assert_int_equal(entries, EVEN + LINKS);
    }
    for (size_t i = 0; i < (size_t)EVEN * EVEN; i++)
        assert_near(counts[i] / DRAWS, i % (EVEN + 1) ? 0.3 : 1.0, 0.045);
}

static bool stop_at_once(void *context, int64_t trials_done)
{
    *(int64_t *)context = trials_done;
    return false;
}

static void progress_can_stop_a_run(void **state)
{
    (void)state;
    dpa_study_settings settings = small("psfpc");
    settings.trials = 1000000000;
    dpa_study_score scores[ITERATIONS];
    int64_t done = 0;
    assert_false(dpa_study_run(&settings, scores, stop_at_once, &done, NULL));
    assert_in_range(done, 1, 1000);
}

static void check_refused(const dpa_study_link *links, size_t count, const char *cause)
{
    dpa_study_settings settings = small("psfpc");
    settings.nodes = 2;
    settings.links = links;
    settings.link_count = count;
    dpa_study_score scores[ITERATIONS];
    dpa_error error = {""};
    assert_false(dpa_study_run(&settings, scores, NULL, NULL, &error));
    assert_non_null(strstr(error.text, cause));
}

static void bad_links_are_refused(void **state)
{
    (void)state;
    check_refused((dpa_study_link[]){{0, 1}, {1, 2}}, 2, "does not join");
    check_refused((dpa_study_link[]){{0, 1}, {1, 1}}, 2, "does not join");
    check_refused((dpa_study_link[]){{0, 1}, {1, 0}, {0, 1}}, 3, "node 1 hears node 0 twice");
    check_refused((dpa_study_link[]){{0, 1}}, 1, "from node 1 to node 0");
    check_refused((dpa_study_link[]){{1, 0}}, 1, "from node 0 to node 1");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(threads_and_batches_do_not_change_a_bit),
        cmocka_unit_test(every_method_stays_finite_at_the_ends_of_every_range),
        cmocka_unit_test(random_graphs_favour_no_pair_and_no_direction),
        cmocka_unit_test(progress_can_stop_a_run),
        cmocka_unit_test(bad_links_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
