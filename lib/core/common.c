// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/common.h>

#include <stdarg.h>
#include <stdio.h>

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
