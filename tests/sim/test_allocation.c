// SPDX-License-Identifier: GPL-3.0-or-later
// Whole nodes allocate nothing once they exist, nor do the libraries that they call.
#include "arrays.h"
#include "check.h"

#include <errno.h>

static test_array test;
static volatile size_t allocations;

// NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,readability-inconsistent-*)
#ifdef __SANITIZE_ADDRESS__
// AddressSanitizer owns the allocator, and calls this for each allocation.
void __sanitizer_malloc_hook(const volatile void *memory, size_t size)
{
    (void)memory;
    (void)size;
    allocations++;
}
#else
// These take the place of glibc's in every library of the process.
void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *memory, size_t size);
void *__libc_memalign(size_t alignment, size_t size);

void *malloc(size_t size)
{
    allocations++;
    return __libc_malloc(size);
}

void *calloc(size_t count, size_t size)
{
    allocations++;
    return __libc_calloc(count, size);
}

void *realloc(void *memory, size_t size)
{
    allocations++;
    return __libc_realloc(memory, size);
}

void *memalign(size_t alignment, size_t size)
{
    allocations++;
    return __libc_memalign(alignment, size);
}

void *aligned_alloc(size_t alignment, size_t size)
{
    return memalign(alignment, size);
}

int posix_memalign(void **memory, size_t alignment, size_t size)
{
    *memory = memalign(alignment, size);
    return *memory ? 0 : ENOMEM;
}
#endif
// NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,readability-inconsistent-*)

static void add_brief_fault(dpa_fault_kind kind, double start_s, double value, double offset_hz)
{
    add_fault(&test, (dpa_fault){.kind = kind,
                                 .start_s = start_s,
                                 .duration_s = 0.04,
                                 .nodes = {{1}},
                                 .value = value,
                                 .offset_hz = offset_hz});
}

// The faults force urgent surveys, new designs of the fit, disputes and jumps. The sample rate
// sets the size of the survey's transform, and so which of FFTW's algorithms runs.
static void rounds_allocate_nothing(void **state)
{
    (void)state;
    const double rates_hz[] = {1e6, 2e6, 25e6};
    for (size_t i = 0; i < sizeof rates_hz / sizeof *rates_hz; i++) {
        default_array(&test, 3, 2, 1);
        spread_pilots(&test, rates_hz[i]);
        add_brief_fault(DPA_FAULT_JAMMER, 0.10, 20.0, 15e3);
        add_brief_fault(DPA_FAULT_RATE_STEP, 0.15, 5e-7, 0.0);
        add_brief_fault(DPA_FAULT_SPLIT, 0.18, 0.0, 0.0);
        add_brief_fault(DPA_FAULT_BAD_STATE, 0.24, 0.0, 0.0);
        const size_t before_creation = allocations;
        dpa_simulation *simulation = start_array(&test);
        const size_t before_rounds = allocations;
        run_for(simulation, &test, rates_hz[i] > 2e6 ? 0.12 : 0.5);
        assert_int_equal(allocations - before_rounds, 0);
        assert_true(before_rounds > before_creation + 20); // the count sees into the libraries
        assert_int_equal(dpa_node_status(dpa_simulation_node(simulation, 0)).state, DPA_LOCKED);
        dpa_simulation_destroy(simulation);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(rounds_allocate_nothing)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
