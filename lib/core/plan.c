// SPDX-License-Identifier: GPL-3.0-or-later
// Hosts and old recordings rely on the choice of pilots, so it must never change.
#include <dpasync/plan.h>

#include <string.h>

// What must be left between any two tones that the estimator fits, at worst-case offset.
#define NEEDED_BINS 1.0
#define COMFORTABLE_BINS 3.0
#define ROUNDING_HZ 1e-6

dpa_room dpa_plan_room(const dpa_array *array, double lowest_hz, double highest_hz)
{
    const double rate_hz = array->sample_rate_hz, tolerance = array->tolerance;
    const double bin_hz = rate_hz / (double)dpa_array_window(array);
    const double error_hz = tolerance * array->carrier_hz, drift_hz = 2.0 * error_hz;
    return (dpa_room){
        .bin_hz = bin_hz,
        .carrier_error_hz = error_hz,
        .drift_hz = drift_hz,
        .inner_edge_hz = array->payload_bandwidth_hz / 2.0 + drift_hz,
        .flat_reach_hz = DPA_FLAT_FRACTION * rate_hz - drift_hz,
        .sampled_reach_hz = (rate_hz - bin_hz) / 2.0 - drift_hz,
        .band_reach_hz = fmin(array->carrier_hz - lowest_hz / (1.0 - tolerance),
                              highest_hz / (1.0 + tolerance) - array->carrier_hz),
    };
}

// Folded about the carrier, a pilot's nearest tone or image is the next one out. After SIZE_MAX
// comes the innermost, and after the outermost SIZE_MAX.
static size_t next_out(const double *pilot_hz, size_t count, size_t inner)
{
    const double from_hz = inner == SIZE_MAX ? -1.0 : fabs(pilot_hz[inner]);
    size_t next = SIZE_MAX;
    for (size_t node = 0; node < count; node++) {
        const double away_hz = fabs(pilot_hz[node]);
        if ((away_hz > from_hz || (away_hz == from_hz && node > inner)) &&
            (next == SIZE_MAX || away_hz < fabs(pilot_hz[next])))
            next = node;
    }
    return next;
}

// Judges a gap that the oscillators' errors can narrow by `closing_hz`. True if it is a finding.
static bool is_narrow(const dpa_room *room, double apart_hz, double closing_hz,
                      dpa_pilot_finding *finding)
{
    const double gap_hz = apart_hz - closing_hz + ROUNDING_HZ;
    finding->is_fatal = gap_hz < NEEDED_BINS * room->bin_hz;
    const double wanted_hz = (finding->is_fatal ? NEEDED_BINS : COMFORTABLE_BINS) * room->bin_hz;
    finding->short_hz = closing_hz + wanted_hz - apart_hz;
    return gap_hz < wanted_hz;
}

static bool is_near_centre(const dpa_room *room, const double *pilot_hz, size_t node,
                           dpa_pilot_finding *finding)
{
    *finding = (dpa_pilot_finding){.trouble = DPA_NEAR_CENTRE, .node = node, .other = node};
    return is_narrow(room, fabs(pilot_hz[node]), room->inner_edge_hz, finding);
}

static bool is_near_edge(const dpa_room *room, const double *pilot_hz, size_t node,
                         dpa_pilot_finding *finding)
{
    const double away_hz = fabs(pilot_hz[node]);
    const dpa_pilot_trouble trouble = away_hz > room->sampled_reach_hz ? DPA_BEYOND_SAMPLED
                                      : away_hz > room->band_reach_hz  ? DPA_BEYOND_BAND
                                                                       : DPA_BEYOND_FLAT;
    *finding = (dpa_pilot_finding){trouble, trouble != DPA_BEYOND_FLAT, node, node, 0.0};
    return finding->is_fatal || away_hz > room->flat_reach_hz;
}

static bool is_near_other(const dpa_room *room, const double *pilot_hz, size_t node, size_t inner,
                          dpa_pilot_finding *finding)
{
    const bool is_image = pilot_hz[node] * pilot_hz[inner] < 0.0;
    *finding = (dpa_pilot_finding){
        .trouble = is_image ? DPA_NEAR_IMAGE : DPA_NEAR_PILOT, .node = node, .other = inner};
    // An image moves against its pilot, so the receiver's own error counts twice. Two pilots share
    // that error, but the ranges searched for them must not overlap.
    const double closing_hz =
        is_image ? 2.0 * room->drift_hz
                 : fmax(room->drift_hz, 2.0 * room->drift_hz - NEEDED_BINS * room->bin_hz);
    return is_narrow(room, fabs(pilot_hz[node]) - fabs(pilot_hz[inner]), closing_hz, finding);
}

size_t dpa_plan_check(const dpa_room *room, const double *pilot_hz, size_t count,
                      dpa_pilot_finding *findings)
{
    dpa_pilot_finding unused;
    size_t found = 0;
    for (size_t node = 0; node < count; node++) {
        found += is_near_centre(room, pilot_hz, node, findings ? findings + found : &unused);
        found += findings && is_near_edge(room, pilot_hz, node, findings + found);
    }
    size_t inner = next_out(pilot_hz, count, SIZE_MAX), node;
    for (; inner != SIZE_MAX && (node = next_out(pilot_hz, count, inner)) != SIZE_MAX; inner = node)
        found += is_near_other(room, pilot_hz, node, inner, findings ? findings + found : &unused);
    return found;
}

// Puts the missing pilots at the smallest round distances that leave `bins` clear on each side, on
// alternate sides. Returns the last one's distance.
static double pack(const dpa_array *array, const dpa_room *room, double bins, double *planned_hz)
{
    const double *given_hz = array->pilot_hz;
    double grid_hz = 1.0;
    while (100.0 * grid_hz <= room->bin_hz)
        grid_hz *= 10.0;
    const double spacing_hz = 2.0 * room->drift_hz + bins * room->bin_hz;
    double free_from_hz = room->inner_edge_hz + bins * room->bin_hz, away_hz = -INFINITY,
           side = 1.0;
    size_t taken = next_out(given_hz, array->node_count, SIZE_MAX);
    for (size_t node = 0; node < array->node_count; node++) {
        planned_hz[node] = given_hz[node];
        while (isnan(planned_hz[node])) {
            away_hz = grid_hz * ceil((free_from_hz - ROUNDING_HZ / 2.0) / grid_hz);
            if (taken != SIZE_MAX && fabs(given_hz[taken]) < away_hz + spacing_hz) {
                free_from_hz = fmax(free_from_hz, fabs(given_hz[taken]) + spacing_hz);
                taken = next_out(given_hz, array->node_count, taken);
            } else {
                side = -side;
                planned_hz[node] = side * away_hz;
                free_from_hz = away_hz + spacing_hz;
            }
        }
    }
    return away_hz;
}

static double widest_two_way_hz(const dpa_array *array, const double *pilot_hz)
{
    double widest_hz = 0.0;
    for (size_t node = 0; node < array->node_count; node++)
        for (size_t other = 0; other < node; other++)
            if (dpa_array_hears(array, node, other) && dpa_array_hears(array, other, node))
                widest_hz = fmax(widest_hz, fabs(pilot_hz[node] - pilot_hz[other]));
    return widest_hz;
}

static double move_to_side(const dpa_array *array, double side, double *pilot_hz)
{
    for (size_t node = 0; node < array->node_count; node++)
        if (isnan(array->pilot_hz[node]))
            pilot_hz[node] = copysign(pilot_hz[node], side);
    return widest_two_way_hz(array, pilot_hz);
}

// A reflection cancels only between pilots that see it alike, so the chosen ones go to one side of
// the carrier where two-way links need them nearer.
static void gather(const dpa_array *array, const dpa_room *room, double *planned_hz)
{
    const double widest_hz = widest_two_way_hz(array, planned_hz);
    if (widest_hz <= DPA_RECIPROCAL_HZ)
        return;
    double gathered_hz[DPA_MAX_NODES];
    const size_t size = array->node_count * sizeof *planned_hz;
    memcpy(gathered_hz, planned_hz, size);
    const double below_hz = move_to_side(array, -1.0, gathered_hz);
    const double side = move_to_side(array, 1.0, gathered_hz) <= below_hz ? 1.0 : -1.0;
    if (move_to_side(array, side, gathered_hz) < widest_hz &&
        dpa_plan_check(room, gathered_hz, array->node_count, NULL) == 0)
        memcpy(planned_hz, gathered_hz, size);
}

bool dpa_plan_pilots(const dpa_array *array, const dpa_room *room, double *planned_hz)
{
    static const double clearances[] = {4.0, 3.0, 2.5, 2.0, 1.5, 1.0};
    const double hard_reach_hz = fmin(room->sampled_reach_hz, room->band_reach_hz);
    const double reaches_hz[] = {fmin(room->flat_reach_hz, hard_reach_hz), hard_reach_hz};
    for (size_t reach = 0; reach < 2 && array->node_count <= DPA_MAX_NODES; reach++)
        for (size_t i = 0; i < sizeof clearances / sizeof *clearances; i++)
            if (pack(array, room, clearances[i], planned_hz) <= reaches_hz[reach]) {
                gather(array, room, planned_hz);
                return true;
            }
    return false;
}
