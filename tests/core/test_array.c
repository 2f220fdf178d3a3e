// SPDX-License-Identifier: GPL-3.0-or-later
#include "arrays.h"
#include "check.h"

static test_array test;

static void lambda2_is_the_known_one(void **state)
{
    (void)state;
    for (size_t count = 3; count <= 30; count += 9) {
        default_array(&test, count, 1, 1);
        assert_near(dpa_array_lambda2(&test.array), cos(DPA_PI / (double)count), 1e-4);
        default_array(&test, count, count - 1, 1);
        assert_near(dpa_array_lambda2(&test.array), 0.0, 1e-9);
    }
}

static void the_floor_for_four_default_nodes(void **state)
{
    (void)state;
    default_array(&test, 4, 3, 1);
    assert_near(floor_deg(&test), 0.2872, 1e-4);
}

static void a_bad_setting_is_named(void **state)
{
    (void)state;
    dpa_error error;
    default_array(&test, 4, 3, 1);
    test.array.lead_s = NAN;
    assert_false(dpa_array_check(&test.array, &error));
    assert_non_null(strstr(error.text, "lead"));
    default_array(&test, 4, 3, 1);
    test.pilot_hz[2] = 1e6;
    assert_false(dpa_array_check(&test.array, &error));
    assert_non_null(strstr(error.text, "node 2's pilot"));
    default_array(&test, 4, 3, 1);
    const dpa_node_config config = dpa_node_defaults(4);
    assert_null(dpa_node_create(&test.array, &config, &error));
    assert_non_null(strstr(error.text, "node index"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(lambda2_is_the_known_one),
        cmocka_unit_test(the_floor_for_four_default_nodes),
        cmocka_unit_test(a_bad_setting_is_named),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
