// SPDX-License-Identifier: GPL-3.0-or-later
#include "zero_forcing.h"

#include <string.h>

// Of a channel's power: less than this outside the others' span is rounding.
#define LEAST_NOVELTY 1e-12

// The factor that a target's channels share is no part of the room, so it is evened out across the
// band. Below this share of its mean power that would make the weights too rough for a filter.
#define EVEN_DOWN_TO 0.03

typedef double complex node_vector[DPA_AIM_MAX_NODES];

// Returns its power.
static double matched(const channels *target, uint32_t members, size_t point, node_vector vector)
{
    double power = 0.0;
    for (size_t node = 0; node < target->node_count; node++) {
        const bool is_sent = is_in(members & target->nodes, node);
        vector[node] = is_sent ? conj(CHANNEL_OF(target, node)[point]) : 0.0;
        power += power_of(vector[node]);
    }
    return power;
}

// Takes out what lies along each vector of an orthonormal basis, and returns the power left.
static double project_away(node_vector vector, node_vector *basis, size_t rank, size_t length)
{
    for (size_t i = 0; i < rank; i++) {
        double complex along = 0.0;
        for (size_t node = 0; node < length; node++)
            along += vector[node] * conj(basis[i][node]);
        for (size_t node = 0; node < length; node++)
            vector[node] -= along * basis[i][node];
    }
    double power = 0.0;
    for (size_t node = 0; node < length; node++)
        power += power_of(vector[node]);
    return power;
}

// A projection is zero forcing up to a real factor, and unlike the inverse it is smooth enough in
// frequency for a short filter.
static void aim_at(const channels *targets, size_t count, beam_cast cast, size_t wanted,
                   channels *weights)
{
    const size_t length = weights->node_count;
    double least = 0.0;
    for (size_t point = 0; point < weights->point_count; point++) {
        node_vector vector;
        least += EVEN_DOWN_TO * matched(&targets[wanted], cast.members, point, vector) /
                 (double)weights->point_count;
    }
    for (size_t point = 0; point < weights->point_count; point++) {
        node_vector basis[DPA_AIM_MAX_TARGETS], vector;
        size_t rank = 0;
        for (size_t other = 0; other < count; other++) {
            if (other == wanted || !is_in(cast.known, other))
                continue;
            const double power = matched(&targets[other], cast.members, point, basis[rank]);
            const double left = project_away(basis[rank], basis, rank, length);
            if (!(left > LEAST_NOVELTY * power))
                continue;
            for (size_t node = 0; node < length; node++)
                basis[rank][node] /= sqrt(left);
            rank++;
        }
        const double power = matched(&targets[wanted], cast.members, point, vector);
        const bool is_apart = project_away(vector, basis, rank, length) > LEAST_NOVELTY * power;
        for (size_t node = 0; is_apart && node < length; node++)
            CHANNEL_OF(weights, node)[point] = vector[node] / sqrt(power + least);
    }
}

static double level_of(const channels *table, size_t node)
{
    double power = 0.0;
    for (size_t point = 0; point < table->point_count; point++)
        power += power_of(CHANNEL_OF(table, node)[point]);
    return sqrt(power / (double)table->point_count);
}

static void divide_node(channels *weights, size_t node, double by)
{
    for (size_t point = 0; by > 0.0 && point < weights->point_count; point++)
        CHANNEL_OF(weights, node)[point] /= by;
}

// Every target gets the same power. A null needs one factor for all the nodes; without any, each
// node may send at full power.
static void share_power(channels *weights, size_t count, bool has_nulls)
{
    const size_t node_count = weights->node_count;
    double loads[DPA_AIM_MAX_NODES] = {0}, heaviest = 0.0;
    for (channels *each = weights; each < weights + count; each++) {
        double power = 0.0;
        for (size_t node = 0; node < node_count; node++)
            power += dpa_square(level_of(each, node));
        for (size_t node = 0; node < node_count; node++) {
            divide_node(each, node, sqrt(power));
            loads[node] += level_of(each, node);
            heaviest = fmax(heaviest, loads[node]);
        }
    }
    for (channels *each = weights; each < weights + count; each++)
        for (size_t node = 0; node < node_count; node++)
            divide_node(each, node, has_nulls ? heaviest : loads[node]);
}

bool dpa_zero_force(const channels *targets, size_t count, beam_cast cast, channels *weights)
{
    const bool can_form =
        (cast.known & cast.served) != 0 && size_of(cast.members) >= size_of(cast.known);
    for (size_t target = 0; target < count; target++) {
        weights[target] =
            (channels){.node_count = targets->node_count, .point_count = targets->point_count};
        if (can_form && is_in(cast.known & cast.served, target))
            aim_at(targets, count, cast, target, &weights[target]);
    }
    share_power(weights, count, size_of(cast.known) > 1);
    return can_form;
}

// Over what a mean member would bring at full power.
static double arriving_power(const channels *target, const channels *weights, uint32_t members)
{
    double power = 0.0;
    for (size_t point = 0; point < target->point_count; point++) {
        node_vector vector;
        const double all = matched(target, members, point, vector);
        double complex sum = 0.0;
        for (size_t node = 0; node < target->node_count; node++)
            sum += conj(vector[node]) * CHANNEL_OF(weights, node)[point];
        power += all > 0.0 ? power_of(sum) * (double)size_of(members) / all : 0.0;
    }
    return power / (double)target->point_count;
}

dpa_aim_estimate dpa_estimate_target(const channels *targets, size_t count, beam_cast cast,
                                     const channels *weights, size_t target)
{
    const bool is_served = is_in(cast.served, target);
    double wanted = 0.0, unwanted = 0.0;
    for (size_t stream = 0; stream < count; stream++) {
        if (!is_in(cast.known & cast.served, stream))
            continue;
        if (stream != target)
            unwanted += arriving_power(&targets[target], &weights[stream], cast.members);
        if (stream == target || !is_served)
            wanted += arriving_power(&targets[stream], &weights[stream], cast.members) /
                      (is_served ? 1.0 : (double)size_of(cast.known & cast.served));
    }
    const double power = is_served ? wanted : unwanted;
    dpa_aim_estimate estimate = {
        .is_known = true,
        .power_db = power > 0.0 ? 10.0 * log10(power) : NAN,
        .sir_db = wanted > 0.0 && unwanted > 0.0 ? 10.0 * log10(wanted / unwanted) : NAN,
    };
    const size_t middle = targets->point_count / 2;
    for (size_t node = 0; node < targets->node_count; node++) {
        const double complex arrival =
            CHANNEL_OF(&targets[target], node)[middle] * CHANNEL_OF(&weights[target], node)[middle];
        estimate.arrivals[node] = (dpa_iq){(float)creal(arrival), (float)cimag(arrival)};
    }
    return estimate;
}
