// SPDX-License-Identifier: GPL-3.0-or-later
// Push-sum on frequency alone, for oscillators that can be tuned only in whole steps.
#include "../method.h"

PAPER_STEP(send)
{
    node->message.x = node->measured_hz;
}

PAPER_STEP(receive)
{
    const double step_hz = round->tuning.frequency_step_hz;
    node->message.x = step_hz * rint(node->message.x / step_hz);
}

PAPER_METHOD(stepped, .name = "stepped-push-sum", .weights = PAPER_PUSH_SUM, .frequency_only = true,
             .send = send, .receive = receive);
