// SPDX-License-Identifier: GPL-3.0-or-later
// What a method is. A file in methods/ that uses PAPER_METHOD is built and offered by name.
//
// In each iteration the oscillators drift, each node measures itself and writes a message, the
// network mixes the messages, and each oscillator is set to the x and y that its node then holds.
#ifndef DPASYNC_PAPER_METHOD_H
#define DPASYNC_PAPER_METHOD_H

#include "model.h"
#include "util/vectorised.h"

enum { PAPER_MEMORY = 7 };

/** All that one node can see. */
typedef struct {
    /** The mixed message, which the method replaces with the next. At first, the paper's prior. */
    dpa_gaussian message;
    double measured_hz, measured_rad;
    double weight;               /**< Its push-sum weight, s. */
    double pooled;               /**< With `pools`: the measurements that the two above average. */
    double memory[PAPER_MEMORY]; /**< The method's own. Zero at first. */
} paper_node;

/** What every node knows. */
typedef struct {
    size_t iteration; /**< From 1. */
    size_t nodes;
    paper_noise told; /**< As `paper_method.told` says. */
    double em_gain;   /**< 1/λ_k: this iteration's part in the online EM's averages. */
    dpa_study_tuning tuning;
} paper_round;

/** Every node's paper_node, field by field, so that the compiler can step several at once. */
typedef struct {
    double *x, *y, *xx, *xy, *yy, *measured_hz, *measured_rad, *weight, *pooled;
    double *memory[PAPER_MEMORY];
} paper_columns;

typedef void paper_step(paper_columns columns, paper_round round);

typedef enum {
    PAPER_PUSH_SUM,     /**< 1/d_out */
    PAPER_METROPOLIS,   /**< Needs two-way links. */
    PAPER_EQUAL_SHARES, /**< 1/d_in */
} paper_weights;

/** How the message's `cov` is mixed. */
typedef enum {
    PAPER_COV_UNUSED,
    PAPER_COV_OF_MEAN,  /**< With squared weights: the covariance of a mean of independent parts. */
    PAPER_COV_AVERAGED, /**< As x and y are. It may hold any three numbers. */
} paper_cov_rule;

typedef struct {
    const char *name;
    paper_weights weights;
    paper_cov_rule cov;
    /** Neighbours first exchange measurements, on two-way links, and each takes their mean. */
    bool pools;
    bool frequency_only; /**< No phase is sent, and none is set. */
    /** Gives `paper_round.told`: paper_true_noise or paper_guessed_noise. NULL tells nothing. */
    paper_noise (*told)(const dpa_study_settings *settings);
    paper_step *start; /**< Optional: before the first iteration. */
    paper_step *send;
    paper_step *receive; /**< Optional: makes the mixed x and y a frequency and a phase. */
} paper_method;

/** Whether the message's x and y are the node's estimate of its own frequency and phase. */
static inline bool paper_sends_own_state(const paper_method *method)
{
    return !method->receive && !method->pools;
}

static inline paper_node paper_load(const paper_columns *c, size_t n)
{
    double *const *m = c->memory;
    return (paper_node){{c->x[n], c->y[n], {c->xx[n], c->xy[n], c->yy[n]}},
                        c->measured_hz[n],
                        c->measured_rad[n],
                        c->weight[n],
                        c->pooled[n],
                        {m[0][n], m[1][n], m[2][n], m[3][n], m[4][n], m[5][n], m[6][n]}};
}

static inline void paper_store_message(const paper_columns *c, size_t n, dpa_gaussian message)
{
    c->x[n] = message.x;
    c->y[n] = message.y;
    c->xx[n] = message.cov.xx;
    c->xy[n] = message.cov.xy;
    c->yy[n] = message.cov.yy;
}

/** Defines the paper_step `name`. The body that follows steps one `node` in one `round`. */
#define PAPER_STEP(name)                                                                           \
    static inline void name##_one(paper_node *node, const paper_round *round);                     \
    VECTORISED static void name(paper_columns columns, paper_round round)                          \
    {                                                                                              \
        INDEPENDENT_PASSES                                                                         \
        for (size_t n = 0; n < round.nodes; n++) {                                                 \
            paper_node node = paper_load(&columns, n);                                             \
            name##_one(&node, &round);                                                             \
            paper_store_message(&columns, n, node.message);                                        \
            for (size_t i = 0; i < PAPER_MEMORY; i++)                                              \
                columns.memory[i][n] = node.memory[i];                                             \
        }                                                                                          \
    }                                                                                              \
    static inline void name##_one(paper_node *node,                                                \
                                  const paper_round *round __attribute__((unused)))

/** Offers a method, given a unique identifier and its fields. The linker gathers them. */
#define PAPER_METHOD(identifier, ...)                                                              \
    static const paper_method identifier = {__VA_ARGS__};                                          \
    __attribute__((                                                                                \
        used, section("paper_methods"))) static const paper_method *const identifier##_entry =     \
        &identifier

/** The Kalman update with the node's measurement. */
static inline dpa_gaussian paper_observe(dpa_gaussian belief, const paper_node *node,
                                         dpa_sym2 noise)
{
    belief = dpa_kalman_observe_x(belief, node->measured_hz - belief.x, noise.xx);
    return dpa_kalman_observe_y(belief, node->measured_rad - belief.y, noise.yy);
}

/** The same with the mean of a neighbourhood's measurements, as if all were of one state. */
static inline dpa_gaussian paper_observe_pooled(dpa_gaussian belief, const paper_node *node,
                                                dpa_sym2 noise)
{
    return paper_observe(belief, node,
                         (dpa_sym2){noise.xx / node->pooled, 0.0, noise.yy / node->pooled});
}

/** NULL if there is none of that name. */
PAPER_INTERNAL const paper_method *paper_find_method(const char *name);

#endif
