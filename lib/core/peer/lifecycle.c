// SPDX-License-Identifier: GPL-3.0-or-later
#include "lifecycle.h"

// Short names keep a row on one line.
enum {
    SILENT = PEER_SILENT,
    UNHEARD = PEER_UNHEARD,
    UNTIMED = PEER_UNTIMED,
    SETTLE = PEER_SETTLING,
    AGREE = PEER_AGREEING,
    DOUBT = PEER_DOUBTED,
    DISPUTE = PEER_DISPUTED,
    FOLLOW = PEER_FOLLOWED,
    HELD = PEER_HELD,
};

static const struct {
    const char *name;
    uint8_t from[PEER_STATES];
} transitions[PEER_EVENTS] = {
    // clang-format off
    //               silent   unheard  untimed  settling agreeing doubted  disputed followed held
    {"no pilot",    {SILENT,  SILENT,  SILENT,  SILENT,  SILENT,  SILENT,  SILENT,  SILENT,  SILENT}},
    {"no messages", {UNHEARD, UNHEARD, UNHEARD, UNHEARD, UNHEARD, UNHEARD, UNHEARD, HELD,    HELD}},
    {"no time",     {UNTIMED, UNTIMED, UNTIMED, UNTIMED, UNTIMED, UNTIMED, UNTIMED, UNTIMED, UNTIMED}},
    {"unsteady",    {SETTLE,  SETTLE,  SETTLE,  SETTLE,  SETTLE,  SETTLE,  SETTLE,  SETTLE,  SETTLE}},
    {"present",     {SETTLE,  SETTLE,  SETTLE,  SETTLE,  AGREE,   DOUBT,   DISPUTE, FOLLOW,  HELD}},
    {"agrees",      {SILENT,  UNHEARD, UNTIMED, AGREE,   AGREE,   AGREE,   AGREE,   FOLLOW,  FOLLOW}},
    {"disagrees",   {SILENT,  UNHEARD, UNTIMED, DOUBT,   DOUBT,   DOUBT,   DISPUTE, DOUBT,   DOUBT}},
    {"waited",      {SILENT,  UNHEARD, UNTIMED, SETTLE,  FOLLOW,  DISPUTE, DISPUTE, FOLLOW,  UNHEARD}},
    {"reset",       {SILENT,  UNHEARD, UNTIMED, SETTLE,  SETTLE,  SETTLE,  SETTLE,  SETTLE,  UNHEARD}},
    {"adopted",     {SILENT,  UNHEARD, UNTIMED, SETTLE,  FOLLOW,  FOLLOW,  FOLLOW,  FOLLOW,  HELD}},
    // clang-format on
};

static const struct {
    const char *name;
    dpa_link_use use;
} states[PEER_STATES] = {
    {"silent", DPA_LINK_NO_PILOT},   {"unheard", DPA_LINK_NO_MESSAGES},
    {"untimed", DPA_LINK_NO_BURSTS}, {"settling", DPA_LINK_SETTLING},
    {"agreeing", DPA_LINK_SETTLING}, {"doubted", DPA_LINK_SETTLING},
    {"disputed", DPA_LINK_DISPUTED}, {"followed", DPA_LINK_ACTIVE},
    {"held", DPA_LINK_NO_MESSAGES},
};

peer_state dpa_peer_next(peer_state state, peer_event event)
{
    return (peer_state)transitions[event].from[state];
}

const char *dpa_peer_state_name(peer_state state)
{
    return states[state].name;
}

const char *dpa_peer_event_name(peer_event event)
{
    return transitions[event].name;
}

dpa_link_use dpa_peer_use(peer_state state)
{
    return states[state].use;
}

const char *dpa_link_use_name(dpa_link_use use)
{
    static const char *const names[] = {"no pilot", "no messages", "settling",
                                        "active",   "disputed",    "no bursts"};
    return (unsigned)use <= DPA_LINK_NO_BURSTS ? names[use] : "unknown";
}
