// SPDX-License-Identifier: GPL-3.0-or-later
#include "wander.h"

#include "pink.h"
#include "streams.h"

#define SLOWEST_FAN_HZ 45.0
#define FASTEST_FAN_HZ 120.0
#define DRAUGHT_RAD_PER_S (DPA_TWO_PI * 0.5)
#define LONGEST_DRAUGHT_STEP_S 0.01
// From 1 ms to 1,000 s. Layers four times apart, each with the Allan variance, give that floor.
#define FLICKER_FINEST_S 1e-3
#define FLICKER_LAYERS 11

bool dpa_wander_is_on(const dpa_world *world)
{
    return world->fan_s + world->draught + world->flicker + world->warm_up_per_s +
                   world->micro_jump >
               0.0 ||
           world->record_count > 0;
}

wander dpa_wander_start(const dpa_world *world, size_t radio)
{
    wander self = {.random = world_stream(world, STREAM_WANDER, radio)};
    self.flicker_seed = dpa_random_bits(&self.random);
    self.fan_hz =
        SLOWEST_FAN_HZ + (FASTEST_FAN_HZ - SLOWEST_FAN_HZ) * dpa_random_uniform(&self.random);
    self.fan_rad = random_within(&self.random, DPA_PI);
    self.ramp_per_s = random_within(&self.random, world->warm_up_per_s);
    self.draught = world->draught * dpa_random_normal(&self.random);
    self.draught_per_s = world->draught * DRAUGHT_RAD_PER_S * dpa_random_normal(&self.random);
    // Multiples of the golden fraction stay well apart, however many radios there are.
    dpa_random shared = world_stream(world, STREAM_WANDER, UINT32_MAX);
    const double turns = dpa_random_uniform(&shared) + (double)radio * GOLDEN_FRACTION;
    self.record_start = (turns - floor(turns)) * ((double)world->record_count - 1.0);
    return self;
}

// White noise through a second-order Butterworth filter.
static void blow(wander *self, double deviation, double step_s)
{
    const int parts = (int)fmin(ceil(step_s / LONGEST_DRAUGHT_STEP_S), 1e4);
    const double turn = DRAUGHT_RAD_PER_S * fmin(step_s / parts, LONGEST_DRAUGHT_STEP_S);
    const double kick = deviation * DRAUGHT_RAD_PER_S * sqrt(sqrt(8.0) * turn);
    for (int part = 0; part < parts; part++) {
        self->draught_per_s +=
            kick * dpa_random_normal(&self->random) -
            turn * (sqrt(2.0) * self->draught_per_s + DRAUGHT_RAD_PER_S * self->draught);
        self->draught += self->draught_per_s * turn / DRAUGHT_RAD_PER_S;
    }
}

// The record less its mean frequency, between its points. Past its end the frequency runs
// backwards, so that neither it nor the phase jumps.
static double recorded_s(const dpa_world *world, double position)
{
    const double *values_s = world->record_s, last = (double)world->record_count - 1.0;
    const double folded = last - fmod(position, 2.0 * last), place = last - fabs(folded);
    const size_t index = (size_t)fmin(place, last - 1.0);
    const double error_s = values_s[index] - values_s[0] +
                           (values_s[index + 1] - values_s[index]) * (place - (double)index) -
                           (values_s[world->record_count - 1] - values_s[0]) * place / last;
    return folded < 0.0 ? -error_s : error_s;
}

// The noise is a Brownian bridge, which is zero at each of the record's points: the record has all
// that is slower.
static double replay_s(wander *self, const dpa_world *world, double q1_s, double time_s,
                       double step_s)
{
    const double position = self->record_start + time_s / world->record_step_s;
    const double past_s = (position - floor(position)) * world->record_step_s;
    const double since_s = fmin(past_s, step_s), left_s = world->record_step_s - past_s;
    const double kept = left_s / (left_s + since_s);
    self->bridge_s = (past_s > step_s ? kept * self->bridge_s : 0.0) +
                     sqrt(q1_s * since_s * kept) * dpa_random_normal(&self->random);
    return recorded_s(world, position) - recorded_s(world, self->record_start) + self->bridge_s;
}

double dpa_wander_step_s(wander *self, const dpa_world *world, double q1_s, double time_s,
                         double step_s)
{
    if (world->draught > 0.0)
        blow(self, world->draught, step_s);
    if (world->micro_jump > 0.0 &&
        dpa_random_uniform(&self->random) < world->micro_jumps_per_s * step_s)
        self->jumped += world->micro_jump * dpa_random_normal(&self->random);
    const double middle_s = time_s - step_s / 2.0;
    double rate = self->draught + self->jumped + self->ramp_per_s * middle_s;
    if (world->flicker > 0.0)
        rate += world->flicker *
                pink_at(self->flicker_seed, FLICKER_FINEST_S, FLICKER_LAYERS, middle_s);
    double error_s = self->drifted_s += rate * step_s;
    if (world->fan_s > 0.0)
        error_s += world->fan_s *
                   (sin(DPA_TWO_PI * self->fan_hz * time_s + self->fan_rad) - sin(self->fan_rad));
    if (world->record_count > 0)
        error_s += replay_s(self, world, q1_s, time_s, step_s);
    return error_s;
}
