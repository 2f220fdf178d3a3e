// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/commons.h>
#include <dpasync/sim/driver.h>

#include "network.h"

#include <stdlib.h>

struct dpa_driver {
    dpa_array *array; // kept for restarts
    dpa_commons *commons;
    uint64_t boots;
    network *net;
    dpa_station *stations[];
};

static bool start_node(dpa_driver *driver, size_t index, dpa_error *error)
{
    dpa_station_config config = dpa_station_defaults(index);
    config.node.boot = driver->boots;
    config.takes_feed = driver->array->programme && driver->array->programme->length == 0;
    dpa_array sharing = *driver->array;
    sharing.commons = driver->commons;
    dpa_station *station = dpa_station_create(&sharing, &config, error);
    if (!station)
        return false;
    dpa_station_destroy(driver->stations[index]);
    driver->stations[index] = station;
    return true;
}

static bool fill(dpa_driver *driver, const dpa_array *array, const dpa_world *world,
                 dpa_error *error)
{
    driver->array = dpa_array_copy(array, error);
    driver->net = driver->array ? dpa_network_create(driver->array, world, error) : NULL;
    driver->commons = dpa_commons_create(array, error);
    if (!driver->array || !driver->net || !driver->commons)
        return false;
    for (size_t node = 0; node < array->node_count; node++)
        if (!start_node(driver, node, error))
            return false;
    return true;
}

dpa_driver *dpa_driver_create(const dpa_array *array, const dpa_world *world, dpa_error *error)
{
    if (!dpa_array_check(array, error))
        return NULL;
    const dpa_world flawless = dpa_world_defaults();
    dpa_driver *driver =
        dpa_allocate(1, sizeof *driver + array->node_count * sizeof(dpa_station *), error);
    if (driver && fill(driver, array, world ? world : &flawless, error))
        return driver;
    dpa_driver_destroy(driver);
    return NULL;
}

void dpa_driver_destroy(dpa_driver *driver)
{
    if (!driver)
        return;
    for (size_t node = 0; driver->array && node < driver->array->node_count; node++)
        dpa_station_destroy(driver->stations[node]);
    dpa_commons_destroy(driver->commons);
    dpa_network_destroy(driver->net);
    free(driver->array);
    free(driver);
}

static void send(dpa_driver *driver, size_t node)
{
    const dpa_message *message = dpa_station_message(driver->stations[node]);
    if (message)
        dpa_network_send(driver->net, message);
    uint8_t note[DPA_NOTE_MAX_BYTES];
    for (size_t size; (size = dpa_station_next_note(driver->stations[node], note)) > 0;)
        dpa_network_send_note(driver->net, note, size);
}

void dpa_driver_step(dpa_driver *driver, const dpa_iq *const *windows, const int64_t *first,
                     dpa_correction *corrections)
{
    for (size_t node = 0; node < driver->array->node_count; node++) {
        if (!windows[node])
            continue;
        corrections[node] = *dpa_station_step(driver->stations[node], windows[node], first[node]);
        send(driver, node);
    }
    dpa_network_deliver(driver->net, driver->stations);
}

void dpa_driver_step_tones(dpa_driver *driver, const dpa_tone *const *tones,
                           dpa_correction *corrections)
{
    for (size_t node = 0; node < driver->array->node_count; node++) {
        if (!tones[node])
            continue;
        corrections[node] = *dpa_station_step_tones(driver->stations[node], tones[node]);
        send(driver, node);
    }
    dpa_network_deliver(driver->net, driver->stations);
}

bool dpa_driver_restart(dpa_driver *driver, size_t node)
{
    driver->boots++;
    return node < driver->array->node_count && start_node(driver, node, NULL);
}

const dpa_array *dpa_driver_array(const dpa_driver *driver)
{
    return driver->array;
}

dpa_station *dpa_driver_station(dpa_driver *driver, size_t node)
{
    return node < driver->array->node_count ? driver->stations[node] : NULL;
}

dpa_node *dpa_driver_node(dpa_driver *driver, size_t node)
{
    dpa_station *station = dpa_driver_station(driver, node);
    return station ? dpa_station_node(station) : NULL;
}
