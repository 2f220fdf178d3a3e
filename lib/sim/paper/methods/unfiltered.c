// SPDX-License-Identifier: GPL-3.0-or-later
// Each node sends what it measured.
#include "../method.h"

PAPER_STEP(send)
{
    node->message.x = node->measured_hz;
    node->message.y = node->measured_rad;
}

PAPER_METHOD(psfpc, .name = "psfpc", .weights = PAPER_PUSH_SUM, .send = send);
PAPER_METHOD(dfpc, .name = "dfpc", .weights = PAPER_METROPOLIS, .send = send);
// What push-sum is there to improve on: it agrees, but not on the mean.
PAPER_METHOD(average, .name = "plain-average", .weights = PAPER_EQUAL_SHARES, .send = send);
