// SPDX-License-Identifier: GPL-3.0-or-later
// cmocka, with range checks on doubles that print the value and fail on NaN.
#ifndef DPASYNC_TESTS_CHECK_H
#define DPASYNC_TESTS_CHECK_H

#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

static inline void check_range(double value, double low, double high, const char *text,
                               const char *file, int line)
{
    if (value >= low && value <= high)
        return;
    print_error("%s is %.9g, outside [%.9g, %.9g]\n", text, value, low, high);
    _fail(file, line);
}

#define assert_between(value, low, high) check_range(value, low, high, #value, __FILE__, __LINE__)
#define assert_at_most(value, high) check_range(value, -INFINITY, high, #value, __FILE__, __LINE__)
#define assert_near(value, expected, margin)                                                       \
    check_range(value, (expected) - (margin), (expected) + (margin), #value, __FILE__, __LINE__)

#endif
