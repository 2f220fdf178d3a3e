// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/node.h>

#include "agree/framing.h"
#include "beam/beamformer.h"
#include "half/meter.h"
#include "listening/cover.h"
#include "listening/finder.h"
#include "listening/slots.h"

#include <stdlib.h>

struct dpa_node {
    dpa_estimator *estimator; // or else, in half duplex:
    slot_meter *meter;
    dpa_links *links;
    dpa_consensus *consensus;
    dpa_corrector *corrector;
    burst_finder *finder; // NULL without time transfer
    slot_grid slots;
    own_signal sent;
    cover covers;
    size_t tone_count;
    dpa_tone *tones;
    dpa_link *estimates;
    dpa_correction correction;
    dpa_correction agreed; // before the beam's delay, which moves no neighbour's slots
    size_t index;
    bool receives_throughout; // in full duplex
    beamformer beam;
    uint32_t retunes;
};

dpa_node_config dpa_node_defaults(size_t index)
{
    return (dpa_node_config){.index = index, .resample = true};
}

static bool create_stages(dpa_node *node, const dpa_array *array, const dpa_node_config *config,
                          dpa_error *error)
{
    const size_t index = config->index, count = 1 + dpa_array_neighbour_count(array, index);
    node->index = index;
    node->receives_throughout = array->receives && array->duplex != DPA_DUPLEX_HALF;
    dpa_beamformer_init(&node->beam, array, index, config->boot);
    if (array->duplex == DPA_DUPLEX_HALF)
        node->meter = dpa_meter_create(array, index, error);
    else
        node->estimator = dpa_estimator_create_for_node(array, index, error);
    node->links = dpa_links_create(array, index, error);
    node->consensus = dpa_consensus_create(array, index, config->boot, error);
    node->corrector = dpa_corrector_create(array, index, config->resample, error);
    node->slots = dpa_slots_of(array);
    node->finder = array->time_transfer ? dpa_finder_create(array, index, error) : NULL;
    node->tone_count = count;
    node->tones = dpa_allocate(count, sizeof *node->tones, error);
    node->estimates = dpa_allocate(count, sizeof *node->estimates, error);
    return (node->estimator || node->meter) && node->links && node->consensus && node->corrector &&
           (node->finder || !array->time_transfer) && node->tones && node->estimates &&
           dpa_cover_init(&node->covers, array, error);
}

dpa_node *dpa_node_create(const dpa_array *array, const dpa_node_config *config, dpa_error *error)
{
    if (!dpa_array_check_node(array, config->index, error))
        return NULL;
    dpa_node *node = dpa_allocate(1, sizeof *node, error);
    if (node && create_stages(node, array, config, error))
        return node;
    dpa_node_destroy(node);
    return NULL;
}

void dpa_node_destroy(dpa_node *node)
{
    if (!node)
        return;
    dpa_estimator_destroy(node->estimator);
    dpa_meter_destroy(node->meter);
    dpa_links_destroy(node->links);
    dpa_consensus_destroy(node->consensus);
    dpa_corrector_destroy(node->corrector);
    dpa_finder_destroy(node->finder);
    dpa_cover_free(&node->covers);
    free(node->tones);
    free(node->estimates);
    free(node);
}

void dpa_node_set_method(dpa_node *node, dpa_method method)
{
    dpa_links_ignore_learning(node->links, method == DPA_METHOD_NO_LEARNING);
    dpa_consensus_set_method(node->consensus, method);
}

bool dpa_node_receive(dpa_node *node, const dpa_message *message)
{
    return dpa_consensus_receive(node->consensus, message);
}

dpa_report dpa_node_command(dpa_node *node, const dpa_command *command)
{
    const dpa_status status = dpa_node_status(node);
    const bool is_sound = command->node == node->index && dpa_command_check(command, NULL);
    return (dpa_report){
        .node = (uint16_t)node->index,
        .console = command->console,
        .id = command->id,
        .is_accepted = is_sound && dpa_beamformer_take(&node->beam, command),
        .state = status.state,
        .calibration = status.calibration,
        .boot = node->beam.boot,
        .array_sample = node->beam.array_sample,
        .phase_breaks = status.phase_breaks,
        .has_sounded = node->beam.has_sounded,
        .sounded_breaks = node->beam.sounded_breaks,
        .error_deg = status.error_deg,
    };
}

static bool holds_bursts(const dpa_node *node, bool is_covered)
{
    const cover *covers = &node->covers;
    // Those that send would not hear it, and it would crowd out the few that they do hear.
    if (!dpa_state_sends(node->correction.state))
        return is_covered && dpa_consensus_hears_senders(node->consensus);
    // Bursts are in the payload's band, so they would drown what the array is listening for.
    if (node->receives_throughout && !dpa_consensus_owes_bursts(node->consensus))
        return true;
    // A node cannot listen during its own burst, and between packets it has few chances to.
    return is_covered ||
           (dpa_cover_is_kept(covers) &&
            (dpa_cover_follows_burst(covers) || !dpa_consensus_owes_bursts(node->consensus)));
}

void dpa_node_cover(dpa_node *node, bool is_covered)
{
    dpa_cover_begin(&node->covers, is_covered && dpa_state_sends(node->correction.state));
    dpa_consensus_hold_bursts(node->consensus, holds_bursts(node, is_covered));
}

static bool is_quiet(const dpa_node *node, int64_t first)
{
    return node->meter || (dpa_slots_is_quiet(&node->slots, &node->sent, &node->agreed, first) &&
                           !dpa_cover_has(&node->covers, first));
}

void dpa_node_note_retune(dpa_node *node)
{
    node->retunes++;
}

static void form_beam(dpa_node *node)
{
    const dpa_method before = node->beam.method.method;
    dpa_beamformer_step(&node->beam, &node->correction,
                        dpa_consensus_status(node->consensus).phase_breaks + node->retunes);
    node->beam.shaping.covers_slot = node->covers.is_covering;
    dpa_corrector_shape(node->corrector, &node->beam.shaping);
    if (node->beam.method.method != before)
        dpa_node_set_method(node, node->beam.method.method);
}

static void measure_slots(dpa_node *node, const dpa_iq *window, int64_t first)
{
    dpa_meter_step(node->meter, window, first, &node->agreed, node->tones);
    for (size_t i = 1; i < node->tone_count; i++)
        node->tones[i].present &= dpa_framing_is_shared(node->consensus, i - 1);
}

const dpa_correction *dpa_node_step(dpa_node *node, const dpa_iq *window, int64_t first)
{
    if (node->finder)
        dpa_finder_step(node->finder, window, first, node->consensus);
    if (node->meter)
        measure_slots(node, window, first);
    else if (is_quiet(node, first))
        dpa_estimator_step(node->estimator, window, first, node->tones);
    else
        dpa_estimator_skip(node->estimator, window, first, node->tones);
    return dpa_node_step_tones(node, node->tones);
}

static const dpa_tone *absent_tones(dpa_node *node, int64_t first)
{
    for (size_t i = 0; i < node->tone_count; i++)
        node->tones[i] =
            (dpa_tone){.sample = first, .is_covered = dpa_cover_has(&node->covers, first)};
    return node->tones;
}

const dpa_correction *dpa_node_step_tones(dpa_node *node, const dpa_tone *tones)
{
    if (!is_quiet(node, tones->sample))
        tones = absent_tones(node, tones->sample);
    dpa_links_step(node->links, tones, node->estimates);
    node->correction = node->agreed = *dpa_consensus_step(node->consensus, node->estimates);
    dpa_slots_note(&node->slots, &node->sent, &node->correction);
    dpa_cover_note(&node->covers, &node->correction);
    form_beam(node);
    return &node->correction;
}

const dpa_correction *dpa_node_coast(dpa_node *node, int64_t first)
{
    return dpa_node_step_tones(node, absent_tones(node, first));
}

const dpa_message *dpa_node_message(const dpa_node *node)
{
    return dpa_consensus_message(node->consensus);
}

dpa_span dpa_node_payload_span(const dpa_node *node)
{
    return dpa_corrector_span(node->corrector, &node->correction);
}

void dpa_node_transmit(dpa_node *node, const dpa_iq *payload, const dpa_rotation *hardware,
                       dpa_iq *tx)
{
    dpa_corrector_step(node->corrector, &node->correction, payload, hardware, tx);
}

dpa_status dpa_node_status(const dpa_node *node)
{
    dpa_status status = dpa_consensus_status(node->consensus);
    status.phase_breaks += node->retunes;
    status.steerings = node->beam.steerings;
    status.calibration = dpa_beamformer_calibration(&node->beam, status.phase_breaks);
    return status;
}

const dpa_link *dpa_node_own_pilot(const dpa_node *node)
{
    return &node->estimates[0];
}

const dpa_tone *dpa_node_own_tone(const dpa_node *node)
{
    return &node->tones[0];
}

dpa_reception dpa_node_reception(const dpa_node *node)
{
    return dpa_consensus_reception(node->consensus, dpa_node_own_pilot(node));
}

// Its own pilot is so strong that the least flutter would pass for noise.
dpa_levels dpa_node_levels(const dpa_node *node)
{
    dpa_levels levels = {0};
    double heard = 0.0;
    for (size_t i = 0; i < node->tone_count; i++) {
        const dpa_tone *tone = &node->tones[i];
        if (!tone->present)
            continue;
        levels.pilots += dpa_square(tone->amplitude);
        if (i > 0)
            levels.noise += (tone->noise_power - levels.noise) / ++heard;
    }
    return levels;
}

dpa_link_status dpa_node_link_status(const dpa_node *node, size_t link)
{
    return dpa_consensus_link_status(node->consensus, link);
}
