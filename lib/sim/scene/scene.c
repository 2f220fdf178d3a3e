// SPDX-License-Identifier: GPL-3.0-or-later
// The radios, and the paths between them.
#include "scene.h"

#include "pink.h"
#include "streams.h"

#include <dpasync/beam/aim.h>

#include <stdlib.h>

#define RESTART_TURN_RAD 2.39996 // the golden angle: each restart leaves the LOs somewhere new
// From about 1 Hz to 5 kHz.
#define SYNTHESISER_FINEST_S 1e-4
#define SYNTHESISER_LAYERS 7

static double complex any_phase(dpa_random *random, double level_db)
{
    return from_db(level_db) * cexp(I * DPA_TWO_PI * dpa_random_uniform(random));
}

// Each radio has streams of its own, so that adding radios leaves the others as they were.
static void draw_radio(scene *self, size_t radio)
{
    const dpa_world *world = &self->world;
    radio_truth *own = &self->radios[radio];
    dpa_random random = world_stream(world, STREAM_RADIO, radio);
    own->tx_start_rad = random_within(&random, DPA_PI);
    own->tx_gain = from_db(random_within(&random, world->radio_gain_spread_db));
    own->rx_gain = from_db(random_within(&random, world->radio_gain_spread_db));
    own->tx_delay_s = world->delay_mismatch_s * dpa_random_uniform(&random);
    own->rx_delay_s = world->delay_mismatch_s * dpa_random_uniform(&random);
    own->tuning_error_hz = dpa_world_tuning_error_hz(world, radio);
    random = world_stream(world, STREAM_MEDIUM, radio);
    own->dc = any_phase(&random, world->dc_db);
    own->image = any_phase(&random, world->image_db);
    own->noise_seed = dpa_random_bits(&random);
    const size_t first_channel = dpa_first_channel(&world->further_channels, radio);
    for (size_t other = 0; other <= radio; other++) {
        const double spread_db = random_within(&random, world->gain_spread_db);
        self->direct[radio * self->radio_count + other] =
            self->direct[other * self->radio_count + radio] =
                any_phase(&random, other >= first_channel ? world->own_pilot_db : spread_db);
    }
}

static float upper_half(dpa_random *random, double limit)
{
    return (float)(limit * (0.5 + 0.5 * dpa_random_uniform(random)));
}

static float any_cosine(dpa_random *random, double scale)
{
    return (float)(scale * cos(random_within(random, DPA_PI)));
}

// Both ways draw alike. They differ only where the listener's receiving antenna stands apart from
// its sending one: each ray then reaches it early or late, by the angle that it comes from.
static void draw_reflections(const scene *self, size_t sender, size_t listener, reflection *rays)
{
    const dpa_world *world = &self->world;
    const bool is_leak = sender == listener;
    const size_t pair = sender < listener ? sender << 16 | listener : listener << 16 | sender;
    dpa_random random = world_stream(world, STREAM_REFLECTION, pair);
    rays[0].amplitude = is_leak ? 0.0F : (float)from_db(world->reflection_db);
    rays[0].phase_rad = (float)random_within(&random, DPA_PI);
    rays[0].doppler_hz = upper_half(&random, world->reflection_doppler_hz);
    rays[0].doppler_hz *= dpa_random_bits(&random) % 2 ? 1.0F : -1.0F;
    rays[0].delay_s = upper_half(&random, world->reflection_delay_s);
    random = world_stream(world, STREAM_SCATTER, pair);
    const double apart_rad =
        DPA_TWO_PI * self->carrier_hz * world->antenna_spacing_m / DPA_LIGHT_M_PER_S;
    for (size_t i = 0; i < self->reflection_count; i++) {
        if (i > 0) {
            const double level_db = is_leak ? world->leak_scatter_db : world->scatter_db;
            rays[i].amplitude = (float)(from_db(level_db) / sqrt(SCATTERED_RAYS));
            rays[i].phase_rad = (float)random_within(&random, DPA_PI);
            rays[i].doppler_hz = any_cosine(&random, world->reflection_doppler_hz);
            rays[i].delay_s = (float)(-world->delay_spread_s * log1p(-dpa_random_uniform(&random)));
        }
        const float at_first = any_cosine(&random, apart_rad);
        const float at_second = any_cosine(&random, apart_rad);
        rays[i].phase_rad += listener < sender ? at_first : at_second;
    }
}

bool dpa_scene_open(scene *self, const dpa_world *world, double interval_s, dpa_error *error)
{
    const size_t count = self->radio_count;
    self->world = *world;
    self->noise_power = dpa_square(self->pilot_level / from_db(world->snr_db));
    self->stranger_level = from_db(world->stranger_db);
    self->reflection_count = isfinite(fmax(world->scatter_db, world->leak_scatter_db))
                                 ? 1 + SCATTERED_RAYS
                                 : isfinite(world->reflection_db) != 0;
    self->clocks = dpa_clocks_create(world, count, interval_s, error);
    if (!self->clocks)
        return false;
    self->radios = dpa_allocate(count, sizeof *self->radios, error);
    self->direct = dpa_allocate(count * count, sizeof *self->direct, error);
    self->reflections =
        dpa_allocate(count * count * self->reflection_count, sizeof *self->reflections, error);
    self->interferers =
        dpa_allocate(1 + world->fault_count * count, sizeof *self->interferers, error);
    if (!self->radios || !self->direct || !self->reflections || !self->interferers)
        return false;
    for (size_t radio = 0; radio < count; radio++)
        draw_radio(self, radio);
    for (size_t path = 0; self->reflection_count > 0 && path < count * count; path++)
        draw_reflections(self, path % count, path / count,
                         self->reflections + path * self->reflection_count);
    return true;
}

void dpa_scene_close(scene *self)
{
    dpa_clocks_destroy(self->clocks);
    free(self->array);
    free(self->radios);
    free(self->direct);
    free(self->reflections);
    free(self->interferers);
}

bool dpa_scene_set_array(scene *self, const dpa_array *array, dpa_error *error)
{
    if (!dpa_array_check(array, error) ||
        !dpa_check_range(error, "node count", (double)array->node_count, 0.0,
                         (double)self->radio_count))
        return false;
    free(self->array);
    self->array = dpa_array_copy(array, error);
    self->is_aimed = dpa_array_aims(array);
    // Such a target sends while the array does, and its own signal would be all that it received.
    for (size_t radio = array->node_count; self->is_aimed && radio < self->radio_count; radio++)
        self->direct[radio * self->radio_count + radio] = 0.0;
    return self->array != NULL;
}

void dpa_scene_place(scene *self, size_t radio, size_t other)
{
    const size_t node = radio < other ? radio : other, target = radio < other ? other : radio;
    const size_t count = self->radio_count;
    if (self->is_aimed && node < self->array->node_count && target > self->array->node_count)
        self->direct[node * count + target] = self->direct[target * count + node] =
            self->direct[node * count + self->array->node_count];
}

void dpa_scene_walk(scene *self, size_t target, size_t node, double speed_m_per_s,
                    double closing_m_per_s)
{
    const size_t ends[2] = {target, node};
    const double hz_per_m_per_s = self->carrier_hz / DPA_LIGHT_M_PER_S;
    for (size_t way = 0; self->reflection_count > 0 && way < 2; way++) {
        const size_t sender = ends[way], listener = ends[1 - way];
        reflection *rays =
            self->reflections + (listener * self->radio_count + sender) * self->reflection_count;
        draw_reflections(self, sender, listener, rays);
        dpa_random random = world_stream(&self->world, STREAM_WALK, node << 16 | target);
        for (size_t i = 0; i < self->reflection_count; i++)
            rays[i].doppler_hz +=
                (float)(hz_per_m_per_s * (any_cosine(&random, speed_m_per_s) - closing_m_per_s));
    }
}

static bool is_node(const scene *self, size_t radio)
{
    return self->array && radio < self->array->node_count;
}

static bool shares_radio(const scene *self, size_t one, size_t other)
{
    const dpa_node_set *further = &self->world.further_channels;
    return dpa_first_channel(further, one) == dpa_first_channel(further, other);
}

double complex dpa_scene_direct(const scene *self, size_t sender, size_t listener)
{
    const bool is_stranger = !shares_radio(self, sender, listener) && is_node(self, sender) &&
                             is_node(self, listener) &&
                             !dpa_array_hears(self->array, listener, sender);
    return self->direct[listener * self->radio_count + sender] *
           (self->radios[sender].tx_gain * self->radios[listener].rx_gain *
            (is_stranger ? self->stranger_level : 1.0));
}

// What faults have done to a path, as its direct ray with a gain of 1.
static ray turned_by_faults(const dpa_world *world, size_t sender, size_t listener, double time_s)
{
    double turned_deg = 0.0, deg_per_s = 0.0;
    FOR_FAULTS (fault, world) {
        const bool is_on = dpa_fault_is_on(fault, time_s);
        if (fault->kind == DPA_FAULT_PHASE_JUMP && is_on &&
            dpa_fault_touches(fault, sender, listener))
            turned_deg += fault->value;
        if (fault->kind == DPA_FAULT_PATH_DRIFT && (dpa_fault_touches(fault, sender, listener) ||
                                                    dpa_fault_touches(fault, listener, sender))) {
            turned_deg += fault->value * dpa_clamp(time_s - fault->start_s, 0.0, fault->duration_s);
            deg_per_s += is_on ? fault->value : 0.0;
        }
    }
    const double complex gain = turned_deg == 0.0 ? 1.0 : cexp(I * turned_deg * DPA_RAD_PER_DEG);
    return (ray){gain, gain * (I * deg_per_s * DPA_RAD_PER_DEG), 0.0};
}

size_t dpa_scene_rays(const scene *self, size_t sender, size_t listener, double time_s,
                      bool is_still, ray *rays)
{
    const double complex direct = dpa_scene_direct(self, sender, listener);
    if (direct == 0.0 || dpa_world_is_cut(&self->world, sender, listener, time_s))
        return 0;
    rays[0] = (ray){.gain = direct};
    if (self->world.fault_count + self->reflection_count == 0 ||
        (self->array ? !self->is_aimed && !(is_node(self, sender) && is_node(self, listener))
                     : is_still))
        return 1;
    const reflection *each =
        self->reflections + (listener * self->radio_count + sender) * self->reflection_count;
    size_t count = 1;
    for (const reflection *end = each + self->reflection_count; each < end; each++) {
        if (each->amplitude == 0.0F)
            continue;
        if (each->delay_s > 0.0F)
            rays[count++] = (ray){.delay_s = each->delay_s};
        ray *into = each->delay_s > 0.0F ? &rays[count - 1] : &rays[0];
        const double rad_per_s = DPA_TWO_PI * each->doppler_hz;
        const float angle_rad = (float)dpa_wrap(each->phase_rad + rad_per_s * time_s);
        const double complex gain =
            direct * CMPLX(each->amplitude * cosf(angle_rad), each->amplitude * sinf(angle_rad));
        into->gain += gain;
        into->gain_per_s += gain * CMPLX(0.0, rad_per_s);
    }
    const ray turned = turned_by_faults(&self->world, sender, listener, time_s);
    for (ray *way = rays; way < rays + count; way++) {
        way->gain_per_s = way->gain_per_s * turned.gain + way->gain * turned.gain_per_s;
        way->gain *= turned.gain;
    }
    return count;
}

static double lo_rad(const dpa_world *world, size_t radio, bool is_tx, double time_s)
{
    double phase_rad = 0.0;
    if (world->fault_count > 0)
        phase_rad =
            (is_tx ? 1.0 : 0.5) * RESTART_TURN_RAD * dpa_world_restarts(world, radio, time_s);
    if (world->synthesiser_deg > 0.0)
        phase_rad += world->synthesiser_deg * DPA_RAD_PER_DEG / sqrt(SYNTHESISER_LAYERS) *
                     pink_at(scramble(world->seed) + 2 * radio + is_tx, SYNTHESISER_FINEST_S,
                             SYNTHESISER_LAYERS, time_s);
    return phase_rad;
}

double dpa_scene_tx_lo_rad(const dpa_world *world, size_t radio, double time_s)
{
    return lo_rad(world, radio, true, time_s);
}

double dpa_scene_rx_lo_rad(const dpa_world *world, size_t radio, double time_s)
{
    return lo_rad(world, radio, false, time_s);
}

double dpa_scene_tone_turns(const scene *self, size_t sender, size_t listener, double offset_hz,
                            moment now)
{
    const radio_truth *from = &self->radios[sender];
    const double true_s = true_time_s(now);
    const double ahead_s =
        sender == listener ? 0.0 : dpa_clocks_error_s(self->clocks, sender, true_s) - now.error_s;
    const double turned_rad = from->tx_start_rad +
                              dpa_scene_tx_lo_rad(&self->world, sender, true_s) -
                              dpa_scene_rx_lo_rad(&self->world, listener, true_s);
    return (self->carrier_hz + offset_hz) * ahead_s + from->tuning_error_hz * true_s +
           turned_rad / DPA_TWO_PI -
           offset_hz * (from->tx_delay_s + self->radios[listener].rx_delay_s);
}
