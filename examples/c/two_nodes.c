// SPDX-License-Identifier: GPL-3.0-or-later
// Locks two nodes with libdpasync alone, on made-up radios whose carriers start 2.7 kHz apart.
//     cc two_nodes.c $(pkg-config --cflags --libs dpasync) -o two_nodes
#include <dpasync/node.h>

#include <stdio.h>
#include <stdlib.h>

enum { NODES = 2, WINDOW = 200, ROUNDS = 5000 };
static const double carrier_hz = 1e9, rate_hz = 2e6, pilot_hz[NODES] = {-452e3, 604e3};
// How fast each radio's oscillator runs. The nodes are not told.
static const double speed[NODES] = {1 + 1.5e-6, 1 - 1.2e-6};

static double noise(void)
{
    return 0.01 * (rand() / (double)RAND_MAX - 0.5);
}

// Stands in for a receiver, which hears both pilots through its own LO and sample clock.
static void receive(size_t node, int64_t first, dpa_iq *window)
{
    for (int k = 0; k < WINDOW; k++) {
        const double own_time_s = (double)(first + k) / rate_hz;
        double re = noise(), im = noise();
        for (size_t sender = 0; sender < NODES; sender++) {
            const double sent_hz = (carrier_hz + pilot_hz[sender]) * speed[sender] / speed[node];
            re += 0.1 * cos(DPA_TWO_PI * (sent_hz - carrier_hz) * own_time_s);
            im += 0.1 * sin(DPA_TWO_PI * (sent_hz - carrier_hz) * own_time_s);
        }
        window[k] = (dpa_iq){(float)re, (float)im};
    }
}

// The payload's true phase at a node's antenna: its oscillator's, plus its correction.
static double antenna_rad(size_t node, const dpa_correction *correction, double time_s)
{
    const double since_s = time_s * speed[node] - (double)correction->sample / rate_hz;
    return correction->phase_rad +
           DPA_TWO_PI * (carrier_hz * (speed[node] - 1) * time_s + correction->freq_hz * since_s);
}

int main(void)
{
    dpa_array array = dpa_array_defaults();
    array.carrier_hz = carrier_hz;
    array.sample_rate_hz = rate_hz;
    array.interval_s = WINDOW / rate_hz;
    array.node_count = NODES;
    array.pilot_hz = pilot_hz;
    array.hears = (const uint8_t[]){0, 1, 1, 0};

    dpa_node *nodes[NODES];
    for (size_t i = 0; i < NODES; i++) {
        const dpa_node_config config = dpa_node_defaults(i);
        dpa_error error;
        nodes[i] = dpa_node_create(&array, &config, &error);
        if (!nodes[i]) {
            fprintf(stderr, "%s\n", error.text);
            return 2;
        }
    }

    double least_rad = INFINITY, most_rad = -INFINITY;
    bool locked = false;
    for (int64_t first = 0; first < (int64_t)ROUNDS * WINDOW; first += WINDOW) {
        dpa_correction now[NODES];
        for (size_t i = 0; i < NODES; i++) {
            dpa_iq window[WINDOW], tx[WINDOW];
            receive(i, first, window);
            now[i] = *dpa_node_step(nodes[i], window, first);
            // A radio would send `tx` from its sample now[i].sample on.
            dpa_node_transmit(nodes[i], NULL, NULL, tx);
        }
        // Between hosts, messages go through dpa_message_encode and dpa_message_decode.
        for (size_t i = 0; i < NODES; i++)
            if (dpa_node_message(nodes[i]))
                dpa_node_receive(nodes[1 - i], dpa_node_message(nodes[i]));

        locked = now[0].state == DPA_LOCKED && now[1].state == DPA_LOCKED;
        if (locked) {
            const double time_s = (double)now[0].sample / rate_hz;
            const double gap_rad =
                antenna_rad(0, &now[0], time_s) - antenna_rad(1, &now[1], time_s);
            least_rad = fmin(least_rad, gap_rad);
            most_rad = fmax(most_rad, gap_rad);
        }
    }

    const double wander_deg = (most_rad - least_rad) / DPA_RAD_PER_DEG;
    if (locked)
        printf("locked after %.3f s; the antennas' phases then kept within %.2f deg\n",
               dpa_node_status(nodes[0]).lock_time_s, wander_deg);
    else
        puts("not locked");
    for (size_t i = 0; i < NODES; i++)
        dpa_node_destroy(nodes[i]);
    return locked && wander_deg < 2 ? 0 : 1;
}
