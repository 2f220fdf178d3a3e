// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/sim/world.h>

dpa_world dpa_world_defaults(void)
{
    return (dpa_world){
        .seed = 1,
        .q1_s = 8.47e-22,
        .q2_per_s = 5.51e-18,
        .start_offset = 2e-6,
        .snr_db = 30.0,
        .gain_spread_db = 1.0,
        .stranger_db = -20.0,
        .own_pilot_db = 30.0,
        .dc_db = 0.0,
        .image_db = -40.0,
    };
}

bool dpa_world_check(const dpa_world *world, dpa_error *error)
{
    return dpa_check_range(error, "q1 (s)", world->q1_s, 0.0, 1e-10) &&
           dpa_check_range(error, "q2 (1/s)", world->q2_per_s, 0.0, 1e-8) &&
           dpa_check_range(error, "start offset", world->start_offset, 0.0, DPA_MAX_TOLERANCE) &&
           dpa_check_range(error, "SNR (dB)", world->snr_db, -200.0, 200.0) &&
           dpa_check_range(error, "gain spread (dB)", world->gain_spread_db, 0.0, 100.0) &&
           dpa_check_range(error, "strangers' level (dB)", world->stranger_db, -INFINITY, 100.0) &&
           dpa_check_range(error, "own pilot's level (dB)", world->own_pilot_db, -INFINITY,
                           100.0) &&
           dpa_check_range(error, "DC level (dB)", world->dc_db, -INFINITY, 100.0) &&
           dpa_check_range(error, "image level (dB)", world->image_db, -INFINITY, 0.0) &&
           dpa_check_range(error, "tuning error (Hz)", world->tuning_error_hz, 0.0, 1e4) &&
           dpa_check_range(error, "message delay (s)", world->message_delay_s, 0.0, 1.0) &&
           dpa_check_range(error, "message jitter (s)", world->message_jitter_s, 0.0, 1.0) &&
           dpa_check_range(error, "message loss", world->message_loss, 0.0, 1.0);
}
