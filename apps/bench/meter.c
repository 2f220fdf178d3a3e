// SPDX-License-Identifier: GPL-3.0-or-later
// Preloaded into a simulated run, it times each station and the combiner, and not the air about
// them. At exit it writes a line for each to the file DPASYNC_METER names: its kind, its CPU
// seconds while it sent or combined, and how many rounds or samples that was.
#define _GNU_SOURCE // NOLINT(bugprone-reserved-identifier): for RTLD_NEXT
#include <dpasync/receive/combiner.h>
#include <dpasync/station.h>

#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#define MOST_ACCOUNTS 65

typedef struct {
    const void *owner;
    const char *kind;
    bool is_working;
    double cpu_s, work;
} account;

static account accounts[MOST_ACCOUNTS];

static account *account_of(const void *owner, const char *kind)
{
    account *own = accounts;
    while (own->owner && own->owner != owner)
        if (++own == accounts + MOST_ACCOUNTS)
            abort();
    own->owner = owner;
    own->kind = kind;
    return own;
}

static double cpu_s(void)
{
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

// Reading the clock is a system call, so it is read twice to take its own cost off.
static void charge(account *own, double since_s)
{
    const double now_s = cpu_s(), reading_s = cpu_s() - now_s;
    own->cpu_s += own->is_working ? now_s - since_s - reading_s : 0.0;
}

// Leaves the caller's account in `own`. `store` goes before the call of the library's own function.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define TIMED(kind, store, function, owner, ...)                                                   \
    static __typeof__(function) *real;                                                             \
    if (!real)                                                                                     \
        *(void **)&real = dlsym(RTLD_NEXT, #function);                                             \
    account *own = account_of(owner, kind);                                                        \
    const double since_s = cpu_s();                                                                \
    store real(owner, ##__VA_ARGS__);                                                              \
    charge(own, since_s)
// NOLINTEND(bugprone-macro-parentheses)

const dpa_correction *dpa_station_step(dpa_station *station, const dpa_iq *window, int64_t first)
{
    TIMED("station", const dpa_correction *result =, dpa_station_step, station, window, first);
    own->work += own->is_working;
    own->is_working = dpa_state_sends(result->state);
    return result;
}

dpa_output dpa_station_transmit(dpa_station *station, const dpa_iq *payload, dpa_iq *tx)
{
    TIMED("station", const dpa_output result =, dpa_station_transmit, station, payload, tx);
    return result;
}

bool dpa_station_receive(dpa_station *station, const dpa_message *message)
{
    TIMED("station", const bool result =, dpa_station_receive, station, message);
    return result;
}

size_t dpa_station_block(dpa_station *station, uint8_t *bytes)
{
    TIMED("station", const size_t result =, dpa_station_block, station, bytes);
    return result;
}

size_t dpa_station_next_note(dpa_station *station, uint8_t *bytes)
{
    TIMED("station", const size_t result =, dpa_station_next_note, station, bytes);
    return result;
}

void dpa_station_take_note(dpa_station *station, const uint8_t *bytes, size_t size)
{
    TIMED("station", , dpa_station_take_note, station, bytes, size);
}

bool dpa_combiner_take(dpa_combiner *combiner, const uint8_t *bytes, size_t size, dpa_error *error)
{
    TIMED("combiner", const bool result =, dpa_combiner_take, combiner, bytes, size, error);
    return result;
}

const dpa_combined *dpa_combiner_next(dpa_combiner *combiner)
{
    TIMED("combiner", const dpa_combined *result =, dpa_combiner_next, combiner);
    own->work += result && own->is_working ? (double)result->count : 0.0;
    own->is_working |= result && dpa_combiner_report(combiner).blocks > 0;
    return result;
}

__attribute__((destructor)) static void write_accounts(void)
{
    const char *path = getenv("DPASYNC_METER");
    FILE *file = path && accounts->owner ? fopen(path, "w") : NULL;
    if (!file)
        return;
    for (const account *own = accounts; own < accounts + MOST_ACCOUNTS && own->owner; own++)
        fprintf(file, "%s %.9g %.17g\n", own->kind, own->cpu_s, own->work);
    fclose(file);
}
