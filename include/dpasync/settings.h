// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * The tables that declare each setting once. Defaults, range checks, the fingerprint, the Python
 * bindings, the array file's keys and replay's comparison all follow from them.
 */
#ifndef DPASYNC_SETTINGS_H
#define DPASYNC_SETTINGS_H

#include <dpasync/common.h>

DPA_BEGIN_DECLS

typedef enum {
    DPA_SETTING_REAL,
    DPA_SETTING_FLAG,
    DPA_SETTING_COUNT, /**< An `unsigned`, or an enum with no negative value. */
} dpa_setting_type;

typedef struct {
    const char *field; /**< The member of the struct. */
    size_t offset;
    dpa_setting_type type;
    const char *key; /**< In the array file. NULL where the file gives it in another form. */
    const char *unit;
    double usual;     /**< The default. One outside the range has to be given. */
    double low, high; /**< What the array file accepts. */
    const char *help;
    /** What the library accepts, where that is more. -INFINITY is the file's `off`. */
    double least, most;
    const char *const *choices; /**< An enum's names, and then NULL. */
} dpa_setting;

typedef struct {
    const dpa_setting *each;
    size_t count;
} dpa_settings;

/** The first three members of a dpa_setting. */
#define DPA_SETTING_OF(owner, member)                                                              \
    .field = #member, offsetof(owner, member),                                                     \
    _Generic((owner){0}.member, double                                                             \
             : DPA_SETTING_REAL, bool                                                              \
             : DPA_SETTING_FLAG, unsigned                                                          \
             : DPA_SETTING_COUNT)

/** Those of dpa_array. They are array-wide: every host must have the same. */
dpa_settings dpa_array_settings(void);

double dpa_setting_get(const dpa_setting *setting, const void *owner);
/** False, and no change, if the member's type cannot hold the value. */
bool dpa_setting_set(const dpa_setting *setting, void *owner, double value);
void dpa_settings_reset(dpa_settings table, void *owner);
bool dpa_settings_check(dpa_settings table, const void *owner, dpa_error *error);

DPA_END_DECLS

#endif
