# SPDX-License-Identifier: GPL-3.0-or-later
"""Simulate one point of the paper's model.

Reports the spread of the nodes' total phase after each iteration, as a mean over trials.

algorithms:
  psfpc            push-sum on one-way links
  dfpc             Metropolis averaging on two-way links
  naive-kf-psfpc, naive-kf-dfpc   with a Kalman filter that keeps its starting guess
  genie-kf-psfpc, genie-kf-dfpc   with one that is told the true noise
  em-kf-psfpc, em-kf-dfpc         with one that learns by the paper's online EM
  auto-kf-psfpc    with one that needs no guess
  genie-hcmci, genie-hcmci-omega-n   consensus on information, with ω = 1 and ω = N
  plain-average    equal weights on one-way links
  dlms             diffusion LMS
  kcif, kcif-posterior   the Kalman consensus information filter, with two consensus gains
  dkf              the diffusion Kalman filter
  vb-hcmci         consensus on information, with noise learned by variational Bayes
  stepped-push-sum push-sum on frequency alone, in discrete steps
"""

import argparse
from dataclasses import asdict

from ...units import FREQUENCY
from ..arguments import quantity
from ..output import Report, progress

EXAMPLE = "dpasync study --algorithm em-kf-psfpc --nodes 20 --connectivity 0.2 --init a"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--algorithm", required=True, metavar="A", help="see above")
    add("--nodes", type=int, required=True, metavar="N", help="2 to 10,000")
    add("--connectivity", type=float, required=True, metavar="C", help="share of pairs, 0 to 1")
    add("--snr", type=float, dest="snr_db", metavar="DB", help="-60 to 120 (default: 30)")
    add("--init", choices=("a", "b"), help="starting guess: a is poor, b has the true Q (default)")
    add("--iterations", type=int, metavar="K", help="in each trial (default: 100)")
    add("--trials", type=int, metavar="M", help="each on a new graph (default: 1000)")
    add("--seed", type=int, metavar="N", help="with the options, fixes the result (default: 1)")
    add("--drift-scale", type=float, metavar="X", help="multiplies σ_f (default: 1)")
    add("--em-memory", type=float, metavar="ALPHA", help="0.9 to 1 (default: 0.99)")
    add("--true-bounds", action="store_true", help="the Cramér-Rao bounds, not the paper's")
    add("--two-way", action="store_true", help="link pairs both ways, for push-sum too")
    add("--threads", type=int, default=0, metavar="N", help="(default: every core)")
    add("--clock-model", metavar="FILE", help="your own filter, for psfpc, dfpc or plain-average")
    add("--mixing", metavar="FILE", help="your own rule for the weights")
    add = parser.add_argument_group("tuning of the cited methods").add_argument
    add("--lms-step", type=float, metavar="MU", help="of dlms (default: the one that tracks best)")
    add("--consensus-gain", type=float, metavar="X", help="of kcif (default: 0.35; posterior: 0.5)")
    add("--vb-confidence", type=float, metavar="TAU", help="of vb-hcmci (default: 300)")
    add("--vb-passes", type=int, metavar="N", help="of vb-hcmci, in each iteration (default: 3)")
    add(
        "--frequency-step",
        type=quantity(FREQUENCY),
        dest="frequency_step_hz",
        metavar="HZ",
        help="of stepped-push-sum (default: 100 Hz)",
    )


def run(arguments: argparse.Namespace) -> Report:
    from ...study import Study

    given = {name: getattr(arguments, name, None) for name in Study.__dataclass_fields__}
    study = Study(**{name: value for name, value in given.items() if value is not None})  # type: ignore[arg-type]
    with progress(study.trials, study.algorithm) as bar:
        result = study.run(threads=arguments.threads, progress=lambda n: bar.update(n - bar.n))

    settings = {name: value for name, value in asdict(study).items() if name != "graph"}
    converged = result.iterations_to_converge
    lines = ["iteration  spread (°)"]
    lines += [f"{k:9}  {result.spread_deg[k - 1]:10.4g}" for k in _milestones(study.iterations)]
    final = f"final spread: {result.spread_deg[-1]:.4g}°"
    if study.trials > 1:
        final += f" ± {result.spread_sd_deg[-1] / study.trials**0.5:.2g}° (standard error)"
    lines += [final, f"within 10 % of that from iteration {converged}"]
    data = {**settings, **asdict(result), "iterations_to_converge": converged}
    data["message_bytes"] = study.message_bytes
    return Report(data, "\n".join(lines))


def _milestones(last: int) -> list[int]:
    """1, 2, 5, 10, 20 and so on, then `last`."""
    steps = (step * 10**power for power in range(len(str(last))) for step in (1, 2, 5))
    return [*(k for k in steps if k < last), last]
