// SPDX-License-Identifier: GPL-3.0-or-later
// The states of a peer, and the one table that moves it between them. The manual prints it.
#ifndef DPASYNC_CORE_PEER_LIFECYCLE_H
#define DPASYNC_CORE_PEER_LIFECYCLE_H

#include <dpasync/consensus.h>

typedef enum {
    PEER_SILENT,   // its pilot is missing
    PEER_UNHEARD,  // its messages are
    PEER_UNTIMED,  // time transfer has not finished
    PEER_SETTLING, // heard, but no message has been compared with a steady link
    PEER_AGREEING,
    PEER_DOUBTED,
    PEER_DISPUTED,
    PEER_FOLLOWED,
    PEER_HELD, // followed by its pilot alone
    PEER_STATES
} peer_state;

typedef enum {
    PEER_NO_PILOT,
    PEER_NO_MESSAGES,
    PEER_NO_TIME,
    PEER_UNSTEADY,
    PEER_PRESENT, // none of those four
    PEER_AGREES,
    PEER_DISAGREES,
    PEER_WAITED, // it has been in its state for as long as that state asks
    PEER_RESET,  // it restarted, or this node jumped
    PEER_ADOPTED,
    PEER_EVENTS
} peer_event;

peer_state dpa_peer_next(peer_state state, peer_event event);
const char *dpa_peer_state_name(peer_state state);
const char *dpa_peer_event_name(peer_event event);
// What a link's status calls that state.
dpa_link_use dpa_peer_use(peer_state state);

#endif
