// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef DPASYNC_CORE_COMMONS_H
#define DPASYNC_CORE_COMMONS_H

#include <dpasync/commons.h>

struct dpa_commons {
    struct graph *links;
    // These two only lend their scratch memory.
    struct survey *spectrum;
    struct tone_fit *fit;
};

#endif
