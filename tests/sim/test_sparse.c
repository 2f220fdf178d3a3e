// SPDX-License-Identifier: GPL-3.0-or-later
// Sound arrays on any graph: never locked and wrong, and as good as their outlook says.
// Arguments: the first seed and how many random arrays; or --full, for lines and rings on 20 seeds.
#include "arrays.h"
#include "check.h"

#include <dpasync/outlook.h>

#define MOST_SEEDS 20

static test_array test;
static uint64_t first_seed = 301, random_count = 10;
static size_t seeds = 1;

typedef struct {
    const char *name;
    graph_kind kind;
    unsigned nodes;
    double carrier_hz, delay_s;
    bool is_usb;
} thin_case;

static dpa_outlook outlook_of(void)
{
    const dpa_conditions conditions = dpa_world_conditions(&test.world);
    dpa_outlook outlook;
    assert_true(dpa_array_outlook(&test.array, &conditions, &outlook, NULL));
    return outlook;
}

static bool is_warned_of(const dpa_outlook *outlook)
{
    return outlook->prospect != DPA_WILL_LOCK;
}

static void lines_and_rings_stay_near_the_floor_for_their_depth(void **state)
{
    (void)state;
    static const thin_case cases[] = {
        {"line of 8, 915 MHz", LINE, 8, 915e6, 0.0, true},
        {"line of 8, 2.4 GHz", LINE, 8, 2.4e9, 0.0, true},
        {"line of 4, 20 ms late", LINE, 4, 915e6, 20e-3, true},
        {"line of 24, 1 ms lead", LINE, 24, 1e9, 0.0, false},
        {"ring of 16, 915 MHz", RING, 16, 915e6, 0.0, true},
        {"one-way ring of 8, 2.4 GHz", ONE_WAY_RING, 8, 2.4e9, 0.0, true},
        {"one-way ring of 4, 20 ms late", ONE_WAY_RING, 4, 915e6, 20e-3, true},
    };
    int misses = 0;
    for (const thin_case *one = cases; one < cases + sizeof cases / sizeof *cases; one++) {
        double errors_deg[MOST_SEEDS], gains[MOST_SEEDS], slowest_s = 0.0, false_s = 0.0;
        dpa_outlook outlook = {0};
        int wrong = 0;
        for (size_t seed = 0; seed < seeds; seed++) {
            default_array(&test, one->nodes, 1, 101 + seed);
            lay_graph(&test, one->kind, 0);
            if (one->is_usb)
                use_usb_timing(&test);
            test.array.carrier_hz = one->carrier_hz;
            test.world.message_delay_s = one->delay_s;
            test.config.skip_samples = true;
            outlook = outlook_of();
            const dpa_score score = score_from_lock(&test, 1.5, seeds > 1 ? 2.0 : 0.6);
            errors_deg[seed] = score.phase_error_deg;
            gains[seed] = score.coherent_gain;
            slowest_s = fmax(slowest_s, score.start_s);
            false_s = fmax(false_s, score.false_lock.duration_s);
            wrong += score.false_lock.duration_s > DPA_FALSE_LOCK_S;
            misses += !is_warned_of(&outlook) && !(score.coherent_gain >= 0.98);
            misses += !(score.phase_error_deg <= 1.5 * outlook.depth_floor_deg);
        }
        const double error_deg = median(errors_deg, seeds), gain = median(gains, seeds);
        print_message("%-30s %.2f deg (worst %.2f), floor %.2f, outlook %.2f%s; gain %.4f (%.4f); "
                      "locked by %.3f s; %d wrong (%.1f ms)\n",
                      one->name, error_deg, errors_deg[seeds - 1], outlook.depth_floor_deg,
                      outlook.error_deg, is_warned_of(&outlook) ? " with a warning" : "", gain,
                      gains[0], slowest_s, wrong, 1e3 * false_s);
        misses += wrong;
    }
    assert_int_equal(misses, 0);
}

static double log_between(dpa_random *random, double low, double high)
{
    return low * pow(high / low, dpa_random_uniform(random));
}

static graph_kind draw_array(uint64_t seed)
{
    dpa_random random = dpa_random_seeded(seed, 4);
    const size_t count = (size_t)log_between(&random, 2.0, 33.0);
    const graph_kind kind = (graph_kind)(dpa_random_bits(&random) % GRAPH_KINDS);
    default_array(&test, count, 1, seed);
    lay_graph(&test, kind, seed);
    test.config.skip_samples = true;
    test.array.carrier_hz = log_between(&random, 400e6, 6e9);
    test.array.lead_s = log_between(&random, 0.5e-3, 20e-3);
    if (dpa_random_bits(&random) % 4)
        test.array.message_interval_s = log_between(&random, 0.2e-3, 50e-3);
    if (dpa_random_bits(&random) % 2)
        test.world.message_delay_s = log_between(&random, 0.2e-3, 30e-3);
    if (dpa_random_bits(&random) % 2)
        test.world.message_jitter_s =
            test.world.message_delay_s * dpa_random_uniform(&random) / 2.0;
    if (dpa_random_bits(&random) % 3 == 0) {
        test.array.slot_period_s = 1.6e-3;
        test.array.slot_length_s = 0.3e-3;
    }
    return kind;
}

static bool is_near(double ratio)
{
    return ratio <= 1.5 && ratio >= 1.0 / 1.5;
}

static void random_arrays_do_as_their_outlook_says(void **state)
{
    (void)state;
    int wrong = 0, unlike = 0, warned = 0, unjustified = 0;
    for (uint64_t seed = first_seed; seed < first_seed + random_count; seed++) {
        const graph_kind kind = draw_array(seed);
        const dpa_outlook outlook = outlook_of();
        // Long enough for the slowest part of the error to average out.
        const double age_s = test.world.message_delay_s + test.array.message_interval_s;
        const double slowest_s =
            test.array.lead_s + (outlook.depth > 1 ? (double)outlook.depth * age_s / 2.0 : 0.0);
        const bool is_warned = is_warned_of(&outlook);
        const dpa_score score =
            score_from_lock(&test, fmin(2.0 * outlook.lock_time_s, is_warned ? 1.0 : 20.0),
                            is_warned ? 0.5 : dpa_clamp(60.0 * slowest_s, 0.3, 3.0));
        const double error_ratio = score.phase_error_deg / outlook.error_deg;
        const double time_ratio = (score.start_s - test.array.lead_s) / outlook.lock_time_s;
        const bool is_wrong = score.false_lock.duration_s > DPA_FALSE_LOCK_S;
        const bool is_unlike = !is_warned && !(is_near(error_ratio) && is_near(time_ratio) &&
                                               score.muted_fraction < 0.01);
        const bool is_unjustified =
            is_warned && outlook.depth_floor_deg < test.array.max_error_deg / 4.0;
        wrong += is_wrong;
        unlike += is_unlike;
        warned += is_warned;
        unjustified += is_unjustified;
        if (is_wrong || is_unlike || is_unjustified)
            print_message("seed %d: %zu nodes, graph %d%s, %.0f MHz, lead %.1f ms, every %.1f ms, "
                          "%.1f ms late%s: "
                          "%.2f deg (%.2f x), lock %.3f s (%.2f x), muted %.3f, wrong for %.1f ms "
                          "at %.3f s, floor %.1f%s\n",
                          (int)seed, test.array.node_count, kind, outlook.is_thin ? " (thin)" : "",
                          test.array.carrier_hz / 1e6, 1e3 * test.array.lead_s,
                          1e3 * test.array.message_interval_s, 1e3 * test.world.message_delay_s,
                          test.array.slot_period_s > 0.0 ? ", slots" : "", score.phase_error_deg,
                          error_ratio, score.start_s, time_ratio, score.muted_fraction,
                          1e3 * score.false_lock.duration_s, score.false_lock.end_s,
                          outlook.depth_floor_deg, is_warned ? ", warned" : "");
    }
    print_message(
        "of %d arrays, %d were locked and wrong, and %d unlike their outlook. %d were warned "
        "of, %d with a floor under a quarter of max_error\n",
        (int)random_count, wrong, unlike, warned, unjustified);
    assert_int_equal(wrong + unlike + unjustified, 0);
}

int main(int count, char **arguments)
{
    if (count == 2) {
        seeds = MOST_SEEDS;
        cmocka_set_test_filter("lines_*");
    } else if (count == 3) {
        first_seed = strtoull(arguments[1], NULL, 10);
        random_count = strtoull(arguments[2], NULL, 10);
        cmocka_set_test_filter("random_*");
    }
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(lines_and_rings_stay_near_the_floor_for_their_depth),
        cmocka_unit_test(random_arrays_do_as_their_outlook_says),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
