// SPDX-License-Identifier: GPL-3.0-or-later
// What is on air besides the radios: jammers, other people's packets, and impulses.
#include "scene.h"

#include "streams.h"

#define PACKET_S 0.05
#define PACKET_HZ 500e3

// A jammer keeps its place beside a pilot, so it follows that pilot's oscillator.
static interferer jammer(const scene *self, const dpa_fault *fault, size_t sender, size_t listener,
                         const moment span[2])
{
    const double complex direct = dpa_scene_direct(self, sender, listener);
    const double offset_hz = self->array->pilot_hz[sender] + fault->offset_hz;
    interferer tone = {.level = cabs(direct) * from_db(fault->value)};
    for (size_t end = 0; end < 2; end++)
        tone.turns[end] = dpa_scene_tone_turns(self, sender, listener, offset_hz, span[end]) +
                          offset_hz * span[end].own_s + carg(direct) / DPA_TWO_PI;
    return tone;
}

// One starts at a random time in each period, and sweeps across a pilot, or else the carrier.
static bool packet(const scene *self, size_t listener, const moment span[2], interferer *chirp)
{
    const dpa_world *world = &self->world;
    const double period_s = 1.0 / world->packets_per_s, now_s = fmax(true_time_s(span[0]), 0.0);
    const double number = floor(now_s / period_s);
    dpa_random random = world_stream(world, STREAM_PACKET, (uint32_t)(uint64_t)number);
    const double start_s = number * period_s + (period_s - PACKET_S) * dpa_random_uniform(&random);
    if (!(now_s >= start_s && now_s < start_s + PACKET_S))
        return false;
    double lowest_hz = -PACKET_HZ * dpa_random_uniform(&random);
    if (self->array)
        lowest_hz += self->array->pilot_hz[dpa_random_bits(&random) % self->array->node_count];
    *chirp = (interferer){.level = from_db(world->packet_db) * self->radios[listener].rx_gain,
                          .is_sweeping = true};
    for (size_t end = 0; end < 2; end++) {
        const double into_s = true_time_s(span[end]) - start_s;
        chirp->turns[end] = (lowest_hz + PACKET_HZ * into_s / (2.0 * PACKET_S)) * into_s -
                            self->carrier_hz * span[end].error_s +
                            GOLDEN_FRACTION * (double)listener;
    }
    return true;
}

size_t dpa_scene_interferers(scene *self, size_t listener, const moment span[2])
{
    interferer *found = self->interferers;
    size_t count = 0;
    if (isfinite(self->world.packet_db) && self->world.packets_per_s > 0.0)
        count += packet(self, listener, span, found);
    FOR_FAULTS (fault, &self->world) {
        if (fault->kind != DPA_FAULT_JAMMER || !self->array ||
            !dpa_fault_is_on(fault, true_time_s(span[0])))
            continue;
        for (size_t sender = 0; sender < self->array->node_count; sender++)
            if (dpa_fault_touches(fault, sender, listener))
                found[count++] = jammer(self, fault, sender, listener, span);
    }
    // A receiver's filter keeps out what would alias.
    const double widest_turns = 0.5 * self->sample_rate_hz * (span[1].own_s - span[0].own_s);
    size_t kept = 0;
    for (size_t i = 0; i < count; i++)
        if (fabs(found[i].turns[1] - found[i].turns[0]) < widest_turns)
            found[kept++] = found[i];
    return kept;
}

bool dpa_scene_has_impulse(const scene *self, size_t listener, const moment span[2],
                           dpa_random *random)
{
    double expected = 0.0;
    FOR_FAULTS (fault, &self->world)
        if (fault->kind == DPA_FAULT_IMPULSES && dpa_fault_is_on(fault, true_time_s(span[0])) &&
            dpa_node_set_has(&fault->nodes, listener))
            expected += fault->value * (span[1].own_s - span[0].own_s);
    return expected > 0.0 && dpa_random_uniform(random) < expected;
}
