// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/common.h>

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

bool dpa_fail(dpa_error *error, const char *format, ...)
{
    if (!error)
        return false;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(error->text, sizeof error->text, format, arguments);
    va_end(arguments);
    return false;
}

bool dpa_check_range(dpa_error *error, const char *name, double value, double low, double high)
{
    if (value >= low && value <= high)
        return true;
    return dpa_fail(error, "%s must be from %g to %g, not %g", name, low, high, value);
}

void *dpa_allocate(size_t count, size_t size, dpa_error *error)
{
    void *memory = calloc(count > 0 ? count : 1, size);
    if (!memory)
        dpa_fail(error, "out of memory");
    return memory;
}
