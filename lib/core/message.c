// SPDX-License-Identifier: GPL-3.0-or-later
// Every field is little-endian, and every real number an IEEE 754 double.
#include <dpasync/message.h>

#include "util/little_endian.h"

#define HEADER_BYTES 116
#define SECTION_HEAD_BYTES 4
#define REPORT_BYTES 36
#define LEVEL_BYTES 16
#define INTERRUPTION_BYTES 9
#define STANDING_BYTES 56
#define FRAME_BYTES 16
#define EPOCH_BYTES 6
#define RIVAL_BYTES 12
_Static_assert(HEADER_BYTES + 5 * SECTION_HEAD_BYTES + STANDING_BYTES + FRAME_BYTES + RIVAL_BYTES +
                       DPA_MESSAGE_MAX_LINKS * (REPORT_BYTES + LEVEL_BYTES + INTERRUPTION_BYTES) <=
                   DPA_MESSAGE_MAX_BYTES,
               "the longest message must fit");

enum { SECTION_STANDING = 1, SECTION_LEVELS, SECTION_FRAME, SECTION_RIVAL, SECTION_INTERRUPTIONS };
enum { IS_ADRIFT = 1, IS_WAITING = 2 };

const char *dpa_state_name(dpa_state state)
{
    static const char *const names[] = {"acquiring", "locked", "holdover", "lost", "muted"};
    return (unsigned)state <= DPA_MUTED ? names[state] : "unknown";
}

static void put_sections(uint8_t **at, const dpa_message *message, size_t link_count)
{
    const dpa_message_standing *standing = &message->standing;
    put(at, SECTION_STANDING, 2);
    put(at, STANDING_BYTES, 2);
    put(at, (standing->is_adrift ? IS_ADRIFT : 0) | (standing->is_waiting ? IS_WAITING : 0), 1);
    put(at, standing->moves, 1);
    put(at, standing->hops, 2);
    put(at, standing->circle, 4);
    put_real(at, standing->beat_s);
    put_real(at, standing->news_age_s);
    put_real(at, standing->spread_variance);
    put_real(at, standing->path_variance);
    put_real(at, standing->circle_rate);
    put_real(at, standing->contested_s);
    put(at, SECTION_LEVELS, 2);
    put(at, link_count * LEVEL_BYTES, 2);
    for (size_t i = 0; i < link_count; i++) {
        put_real(at, message->links[i].level);
        put_real(at, message->links[i].variance);
    }
    put(at, SECTION_INTERRUPTIONS, 2);
    put(at, link_count * INTERRUPTION_BYTES, 2);
    for (size_t i = 0; i < link_count; i++) {
        put(at, message->links[i].interruptions, 1);
        put_real(at, message->links[i].absorbed_s);
    }
    if (standing->rival_epoch != 0) {
        put(at, SECTION_RIVAL, 2);
        put(at, RIVAL_BYTES, 2);
        put(at, standing->rival_epoch, 4);
        put(at, standing->rival_node, 2);
        put(at, standing->senior_epoch, 4);
        put(at, standing->senior_node, 2);
    }
    if (standing->frame == 0)
        return;
    put(at, SECTION_FRAME, 2);
    put(at, FRAME_BYTES, 2);
    put(at, standing->frame, 8);
    put(at, standing->highest_frame, 8);
}

static void get_standing(const uint8_t *at, dpa_message_standing *standing)
{
    const uint64_t flags = get(&at, 1);
    standing->moves = (uint8_t)get(&at, 1);
    standing->is_present = true;
    standing->is_adrift = flags & IS_ADRIFT;
    standing->is_waiting = flags & IS_WAITING;
    standing->hops = (uint16_t)get(&at, 2);
    standing->circle = (uint32_t)get(&at, 4);
    standing->beat_s = get_real(&at);
    standing->news_age_s = get_real(&at);
    standing->spread_variance = get_real(&at);
    standing->path_variance = get_real(&at);
    standing->circle_rate = get_real(&at);
    standing->contested_s = get_real(&at);
}

// A section that names one epoch gives it as both the highest and the lowest.
static void get_rivals(const uint8_t *at, size_t size, dpa_message_standing *standing)
{
    const uint8_t *senior = size < RIVAL_BYTES ? at : at + EPOCH_BYTES;
    standing->rival_epoch = (uint32_t)get(&at, 4);
    standing->rival_node = (uint16_t)get(&at, 2);
    standing->senior_epoch = (uint32_t)get(&senior, 4);
    standing->senior_node = (uint16_t)get(&senior, 2);
}

static void get_levels(const uint8_t *at, dpa_message *message)
{
    for (size_t i = 0; i < message->link_count; i++) {
        message->links[i].level = get_real(&at);
        message->links[i].variance = get_real(&at);
    }
}

static void get_interruptions(const uint8_t *at, dpa_message *message)
{
    for (size_t i = 0; i < message->link_count; i++) {
        message->links[i].interruptions = (uint8_t)get(&at, 1);
        message->links[i].absorbed_s = get_real(&at);
    }
}

static size_t least_bytes(int kind, size_t link_count)
{
    switch (kind) {
    case SECTION_STANDING:
        return STANDING_BYTES;
    case SECTION_LEVELS:
        return link_count * LEVEL_BYTES;
    case SECTION_FRAME:
        return FRAME_BYTES;
    case SECTION_RIVAL:
        return EPOCH_BYTES;
    case SECTION_INTERRUPTIONS:
        return link_count * INTERRUPTION_BYTES;
    default:
        return 0;
    }
}

// A section of another kind is passed over, and so is the end of one that has grown.
static bool get_sections(const uint8_t *at, const uint8_t *end, dpa_message *message,
                         dpa_error *error)
{
    while (at < end) {
        if (end - at < SECTION_HEAD_BYTES)
            return dpa_fail(error, "the state message ends within a section's head");
        const int kind = (int)get(&at, 2);
        const size_t size = get(&at, 2);
        if (size > (size_t)(end - at) || size < least_bytes(kind, message->link_count))
            return dpa_fail(error, "the state message's section of kind %d is cut short", kind);
        if (kind == SECTION_STANDING)
            get_standing(at, &message->standing);
        if (kind == SECTION_LEVELS)
            get_levels(at, message);
        if (kind == SECTION_INTERRUPTIONS)
            get_interruptions(at, message);
        if (kind == SECTION_FRAME) {
            message->standing.frame = load_little_endian(at, 8);
            message->standing.highest_frame = load_little_endian(at + 8, 8);
        }
        if (kind == SECTION_RIVAL)
            get_rivals(at, size, &message->standing);
        at += size;
    }
    return message->standing.is_present ||
           dpa_fail(error, "the state message lacks the section with its sender's standing");
}

size_t dpa_message_encode(const dpa_message *message, uint8_t *bytes)
{
    const size_t link_count =
        message->link_count < DPA_MESSAGE_MAX_LINKS ? message->link_count : DPA_MESSAGE_MAX_LINKS;
    uint8_t *at = bytes;
    put(&at, message->standing.is_present ? DPA_MESSAGE_VERSION : 1, 1);
    put(&at, message->state, 1);
    put(&at, message->sender, 2);
    put(&at, message->epoch, 4);
    put(&at, message->epoch_node, 2);
    put(&at, link_count, 2);
    put(&at, message->boot, 8);
    put(&at, (uint64_t)message->sample, 8);
    put(&at, (uint64_t)message->burst_sample, 8);
    put_real(&at, message->offset_s);
    put_real(&at, message->rate);
    put_real(&at, message->time_shift_s);
    put_real(&at, message->share);
    put_real(&at, message->mean_rate);
    put_real(&at, message->smooth_mean_rate);
    put_real(&at, message->mean_step_s);
    put_real(&at, message->slip_rad);
    put_real(&at, message->uptime_s);
    put_real(&at, message->usual_age_s);
    for (const dpa_message_link *link = message->links; link < message->links + link_count;
         link++) {
        put(&at, link->node, 2);
        put(&at, link->age_rounds, 2);
        put_real(&at, link->offset_s);
        put_real(&at, link->rate);
        put_real(&at, link->flutter);
        put_real(&at, link->one_way_s);
    }
    if (message->standing.is_present)
        put_sections(&at, message, link_count);
    return (size_t)(at - bytes);
}

bool dpa_message_decode(const uint8_t *bytes, size_t size, dpa_message *message, dpa_error *error)
{
    if (size > 0 && (bytes[0] < 1 || bytes[0] > DPA_MESSAGE_VERSION))
        return dpa_fail(error, "the state message is version %d, and this program reads 1 to %d",
                        bytes[0], DPA_MESSAGE_VERSION);
    if (size < HEADER_BYTES)
        return dpa_fail(error, "the state message is cut short, at %zu bytes", size);
    const uint8_t *at = bytes + 1;
    const uint64_t state = get(&at, 1);
    if (state > DPA_LOST)
        return dpa_fail(error, "the state message has an unknown lock state, %d", (int)state);
    message->state = (dpa_state)state;
    message->sender = (uint16_t)get(&at, 2);
    message->epoch = (uint32_t)get(&at, 4);
    message->epoch_node = (uint16_t)get(&at, 2);
    const size_t link_count = get(&at, 2);
    const size_t fixed = HEADER_BYTES + link_count * REPORT_BYTES;
    const bool has_sections = bytes[0] > 1;
    if (link_count > DPA_MESSAGE_MAX_LINKS || size < fixed ||
        size > (has_sections ? DPA_MESSAGE_MAX_BYTES : fixed))
        return dpa_fail(error, "the state message's %zu bytes do not suit its %zu links", size,
                        link_count);
    message->link_count = (uint16_t)link_count;
    message->boot = get(&at, 8);
    message->sample = (int64_t)get(&at, 8);
    message->burst_sample = (int64_t)get(&at, 8);
    message->offset_s = get_real(&at);
    message->rate = get_real(&at);
    message->time_shift_s = get_real(&at);
    message->share = get_real(&at);
    message->mean_rate = get_real(&at);
    message->smooth_mean_rate = get_real(&at);
    message->mean_step_s = get_real(&at);
    message->slip_rad = get_real(&at);
    message->uptime_s = get_real(&at);
    message->usual_age_s = get_real(&at);
    for (dpa_message_link *link = message->links; link < message->links + link_count; link++) {
        link->node = (uint16_t)get(&at, 2);
        link->age_rounds = (uint16_t)get(&at, 2);
        link->offset_s = get_real(&at);
        link->rate = get_real(&at);
        link->flutter = get_real(&at);
        link->one_way_s = get_real(&at);
        link->level = link->variance = link->absorbed_s = 0.0;
        link->interruptions = 0;
    }
    message->standing = (dpa_message_standing){0};
    return !has_sections || get_sections(at, bytes + size, message, error);
}
