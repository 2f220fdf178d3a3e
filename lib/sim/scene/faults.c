// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/sim/faults.h>

static const struct {
    const char *name;
    double low, high;
} kinds[DPA_FAULT_KINDS] = {
    [DPA_FAULT_DEAD] = {"dead", -DPA_MAX_TOLERANCE, DPA_MAX_TOLERANCE},
    [DPA_FAULT_FADE] = {"fade", 0.0, 0.0},
    [DPA_FAULT_SPLIT] = {"split", 0.0, 0.0},
    [DPA_FAULT_MESSAGE_LOSS] = {"message_loss", 0.0, 1.0},
    [DPA_FAULT_MESSAGE_REPEAT] = {"message_repeat", 0.0, 1.0},
    [DPA_FAULT_MESSAGE_JITTER] = {"message_jitter", 0.0, 1.0},
    [DPA_FAULT_BAD_STATE] = {"bad_state", 0.0, 0.0},
    [DPA_FAULT_JAMMER] = {"jammer", -100.0, 100.0},
    [DPA_FAULT_IMPULSES] = {"impulses", 0.0, 1e6},
    [DPA_FAULT_PHASE_JUMP] = {"phase_jump", -360.0, 360.0},
    [DPA_FAULT_RATE_STEP] = {"rate_step", -DPA_MAX_TOLERANCE, DPA_MAX_TOLERANCE},
    [DPA_FAULT_RATE_RAMP] = {"rate_ramp", -1e-5, 1e-5},
    [DPA_FAULT_NOISE] = {"noise", 0.0, 1e6},
    [DPA_FAULT_PATH_DRIFT] = {"path_drift", -1e5, 1e5},
};

const char *dpa_fault_name(dpa_fault_kind kind)
{
    return (unsigned)kind < DPA_FAULT_KINDS ? kinds[kind].name : "unknown";
}

bool dpa_fault_check(const dpa_fault *fault, dpa_error *error)
{
    return dpa_check_range(error, "a fault's kind", fault->kind, 0.0, DPA_FAULT_KINDS - 1) &&
           dpa_check_range(error, "a fault's start (s)", fault->start_s, 0.0, 1e9) &&
           dpa_check_range(error, "a fault's duration (s)", fault->duration_s, 0.0, INFINITY) &&
           dpa_check_range(error, "a jammer's offset (Hz)", fault->offset_hz, -1e10, 1e10) &&
           dpa_check_range(error, kinds[fault->kind].name, fault->value, kinds[fault->kind].low,
                           kinds[fault->kind].high);
}

static bool is_empty(const dpa_node_set *set)
{
    uint64_t any = 0;
    for (size_t i = 0; i < sizeof set->bits / sizeof *set->bits; i++)
        any |= set->bits[i];
    return any == 0;
}

bool dpa_fault_touches(const dpa_fault *fault, size_t sender, size_t listener)
{
    const bool from = dpa_node_set_has(&fault->nodes, sender);
    if (fault->kind == DPA_FAULT_SPLIT)
        return from != dpa_node_set_has(&fault->nodes, listener);
    if (fault->kind == DPA_FAULT_DEAD)
        return from || dpa_node_set_has(&fault->nodes, listener);
    return from && sender != listener &&
           (dpa_node_set_has(&fault->others, listener) || is_empty(&fault->others));
}
