// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/consensus.h>

const char *dpa_reason_text(dpa_reason reason)
{
    static const char *const texts[] = {
        [DPA_REASON_NONE] = "",
        [DPA_REASON_NO_PILOT] = "hears no neighbour's pilot: check antennas, gains and `tolerance`",
        [DPA_REASON_NO_MESSAGES] = "gets no messages from the neighbours that it hears: check "
                                   "their addresses, the key and any firewall",
        [DPA_REASON_NO_BURSTS] = "is waiting for time-transfer bursts: run for longer, or raise "
                                 "the gains",
        [DPA_REASON_SETTLING] = "is still settling: run for longer",
        [DPA_REASON_DISPUTED] = "cannot agree with its neighbours' clocks: look for a jammer, or "
                                "a link that is cut or works only one way",
        [DPA_REASON_NO_KEEPER] = "agrees with its neighbours, but has no word yet from the rest "
                                 "of the array: run for longer, or look at the other nodes",
        [DPA_REASON_PATHS] = "cannot tell its moving paths from the clocks: make its links "
                             "two-way, put TX and RX on one antenna, or shorten `message_interval`",
        [DPA_REASON_OLD_MESSAGES] = "expects more than `max_error`, because news reaches it too "
                                    "late: shorten `message_interval` or the network's delay, or "
                                    "let more nodes hear each other",
        [DPA_REASON_WEAK_PILOTS] = "expects more than `max_error`, because its neighbours' pilots "
                                   "are too noisy: raise the gains or `pilot_amplitude`",
        [DPA_REASON_LEAD] = "expects more than `max_error`, because the oscillators wander that "
                            "far within the `lead`: shorten it, or lower the carrier",
        [DPA_REASON_NO_WEIGHT] = "is in step, and waits for its weight in a calibrated array: run "
                                 "`dpasync calibrate`, or set `probe.calibrate: follow`",
        [DPA_REASON_NO_TARGET] = "is in step, and waits to hear the targets: check that they send "
                                 "in the uplink, above all those to avoid, and that the nodes hear "
                                 "each other's soundings",
    };
    return (unsigned)reason <= DPA_REASON_NO_TARGET ? texts[reason] : "is not locked";
}
