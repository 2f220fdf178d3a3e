// SPDX-License-Identifier: GPL-3.0-or-later
// The simulated network: messages are delayed, lost, repeated and spoilt, a round at a time.
#ifndef DPASYNC_SIM_NETWORK_H
#define DPASYNC_SIM_NETWORK_H

#include <dpasync/sim/world.h>
#include <dpasync/station.h>

typedef struct network network;

// The array must outlive it.
network *dpa_network_create(const dpa_array *array, const dpa_world *world, dpa_error *error);
void dpa_network_destroy(network *net);

void dpa_network_send(network *net, const dpa_message *message);
// Notes meet the same fate as messages, by chances of their own.
void dpa_network_send_note(network *net, const uint8_t *bytes, size_t size);
// Starts the next round, and hands each node what arrives in it.
void dpa_network_deliver(network *net, dpa_station *const *stations);

#endif
