// SPDX-License-Identifier: GPL-3.0-or-later
#include "check.h"

#include <dpasync/kalman.h>
#include <dpasync/sim/random.h>

static double log_uniform(dpa_random *random, double low_exponent, double high_exponent)
{
    return pow(10.0, low_exponent + (high_exponent - low_exponent) * dpa_random_uniform(random));
}

static void two_updates_match_the_matrix_form(void **state)
{
    (void)state;
    // Prior [[2, 1], [1, 3]] and unit noise give the gain [[7, 1], [1, 8]] / 11.
    dpa_gaussian belief = {0.0, 0.0, {2.0, 1.0, 3.0}};
    belief = dpa_kalman_observe_x(belief, 1.0 - belief.x, 1.0);
    belief = dpa_kalman_observe_y(belief, 2.0 - belief.y, 1.0);
    assert_near(belief.x, 9.0 / 11.0, 1e-14);
    assert_near(belief.y, 17.0 / 11.0, 1e-14);
    assert_near(belief.cov.xx, 7.0 / 11.0, 1e-14);
    assert_near(belief.cov.xy, 1.0 / 11.0, 1e-14);
    assert_near(belief.cov.yy, 8.0 / 11.0, 1e-14);
}

static void covariance_stays_positive_definite(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < 200; seed++) {
        dpa_random random = dpa_random_seeded(seed, 0);
        dpa_gaussian belief = {0, 0, {log_uniform(&random, -6, 6), 0, log_uniform(&random, -6, 6)}};
        for (int step = 0; step < 200; step++) {
            const dpa_sym2 noise = {log_uniform(&random, -12, 0), 0, log_uniform(&random, -16, 0)};
            belief = dpa_kalman_predict(belief, log_uniform(&random, 0, 4), noise);
            belief = dpa_kalman_observe_x(belief, 0.0, log_uniform(&random, -12, 2));
            const dpa_sym2 p = belief.cov;
            if (!(p.xx > 0.0 && p.xx * p.yy > p.xy * p.xy))
                fail_msg("seed %d, step %d", (int)seed, step);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(two_updates_match_the_matrix_form),
        cmocka_unit_test(covariance_stays_positive_definite),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
