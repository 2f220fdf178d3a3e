// SPDX-License-Identifier: GPL-3.0-or-later
#include "method.h"

#include <string.h>

// The linker marks the ends of the section that PAPER_METHOD fills.
extern const paper_method *const first_method[] __asm__("__start_paper_methods");
extern const paper_method *const end_of_methods[] __asm__("__stop_paper_methods");

const char *dpa_study_algorithm(size_t index)
{
    const size_t bytes = (uintptr_t)end_of_methods - (uintptr_t)first_method;
    return index < bytes / sizeof(void *) ? first_method[index]->name : NULL;
}

const paper_method *paper_find_method(const char *name)
{
    const char *known;
    for (size_t i = 0; name && (known = dpa_study_algorithm(i)); i++)
        if (strcmp(known, name) == 0)
            return first_method[i];
    return NULL;
}

size_t dpa_study_message_bytes(const char *algorithm)
{
    const paper_method *method = paper_find_method(algorithm);
    if (!method)
        return 0;
    const size_t numbers = (method->frequency_only ? 1 : 2) + (method->pools ? 2 : 0) +
                           (method->cov == PAPER_COV_UNUSED ? 0 : 3) +
                           (method->weights == PAPER_PUSH_SUM ? 1 : 0);
    return numbers * sizeof(double);
}
