// SPDX-License-Identifier: GPL-3.0-or-later
// Every field is little-endian, and every real number an IEEE 754 double.
#include <dpasync/message.h>

#include "util/little_endian.h"

#define HEADER_BYTES 116
#define LINK_BYTES 36
_Static_assert(HEADER_BYTES + DPA_MESSAGE_MAX_LINKS * LINK_BYTES <= DPA_MESSAGE_MAX_BYTES,
               "the longest message must fit");

const char *dpa_state_name(dpa_state state)
{
    static const char *const names[] = {"acquiring", "locked", "holdover", "lost", "muted"};
    return (unsigned)state <= DPA_MUTED ? names[state] : "unknown";
}

size_t dpa_message_encode(const dpa_message *message, uint8_t *bytes)
{
    const size_t link_count =
        message->link_count < DPA_MESSAGE_MAX_LINKS ? message->link_count : DPA_MESSAGE_MAX_LINKS;
    uint8_t *at = bytes;
    put(&at, DPA_MESSAGE_VERSION, 1);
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
    return (size_t)(at - bytes);
}

bool dpa_message_decode(const uint8_t *bytes, size_t size, dpa_message *message, dpa_error *error)
{
    if (size > 0 && bytes[0] != DPA_MESSAGE_VERSION)
        return dpa_fail(error, "the state message is version %d, and this program reads version %d",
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
    if (link_count > DPA_MESSAGE_MAX_LINKS || size != HEADER_BYTES + link_count * LINK_BYTES)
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
    }
    return true;
}
