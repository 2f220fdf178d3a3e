// SPDX-License-Identifier: GPL-3.0-or-later
#include "check.h"

#include <dpasync/sim/random.h>

enum { BLOCK = 1001, BLOCKS = 4000, BINS = 172 };
static const double bin_width = 0.05; // so the two end bins hold all beyond ±4.25

typedef void source(dpa_random *random, double *values);

static void one_at_a_time(dpa_random *random, double *values)
{
    for (size_t i = 0; i < BLOCK; i++)
        values[i] = dpa_random_normal(random);
}

static void added_to_samples(dpa_random *random, double *values)
{
    dpa_iq samples[BLOCK / 2 + 1];
    for (size_t i = 0; i <= BLOCK / 2; i++)
        samples[i] = (dpa_iq){1.0F, 1.0F};
    dpa_random_add_noise(random, 8.0, samples, BLOCK / 2 + 1);
    for (size_t i = 0; i < BLOCK; i++)
        values[i] = ((i % 2 ? samples[i / 2].im : samples[i / 2].re) - 1.0) / 2.0;
}

static double share_below(int bin)
{
    const double edge = (bin - BINS / 2.0) * bin_width;
    return bin == 0 ? 0.0 : bin == BINS ? 1.0 : 0.5 * erfc(-edge / sqrt(2.0));
}

static void check_is_white_and_normal(source *draw)
{
    dpa_random random = dpa_random_seeded(1, 2);
    double counts[BINS] = {0}, power = 0, lagged = 0, lagged_power = 0, last = 0;
    for (size_t block = 0; block < BLOCKS; block++) {
        double values[BLOCK];
        draw(&random, values);
        for (size_t i = 0; i < BLOCK; i++) {
            const double x = values[i];
            counts[(size_t)dpa_clamp(x / bin_width + BINS / 2.0, 0, BINS - 1)]++;
            power += x * x;
            lagged += x * last;
            lagged_power += dpa_square(x * last);
            last = x;
        }
    }
    const double total = (double)BLOCK * BLOCKS;
    double chi_square = 0;
    for (int bin = 0; bin < BINS; bin++) {
        const double expected = total * (share_below(bin + 1) - share_below(bin));
        chi_square += dpa_square(counts[bin] - expected) / expected;
    }
    // Each margin is four standard deviations.
    assert_near(chi_square, BINS - 1, 4 * sqrt(2.0 * BINS));
    assert_near(power / total, 1.0, 4 * sqrt(2 / total));
    assert_near(lagged / total, 0.0, 4 * sqrt(1 / total));
    assert_near(lagged_power / total, 1.0, 4 * sqrt(12 / total));
}

static void every_way_to_draw_is_white_and_normal(void **state)
{
    (void)state;
    check_is_white_and_normal(one_at_a_time);
    check_is_white_and_normal(added_to_samples);
}

static void noise_does_not_depend_on_how_it_is_cut_up(void **state)
{
    (void)state;
    dpa_iq whole[BLOCK] = {0}, pieces[BLOCK] = {0};
    dpa_random first = dpa_random_seeded(3, 4), second = first;
    dpa_random_add_noise(&first, 1.0, whole, BLOCK);
    for (size_t start = 0; start < BLOCK; start += 7)
        dpa_random_add_noise(&second, 1.0, pieces + start, 7);
    assert_memory_equal(whole, pieces, sizeof whole);
}

static void vectors_give_the_bits_that_single_draws_do(void **state)
{
    (void)state;
    dpa_iq pairs[BLOCK];
    dpa_random first = dpa_random_seeded(5, 6), second = first;
    dpa_random_normal_pairs(&first, pairs, BLOCK);
    for (size_t i = 0; i < BLOCK; i++)
        assert_near(dpa_random_normal(&second), pairs[i].re, 0.0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_way_to_draw_is_white_and_normal),
        cmocka_unit_test(noise_does_not_depend_on_how_it_is_cut_up),
        cmocka_unit_test(vectors_give_the_bits_that_single_draws_do),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
