# SPDX-License-Identifier: GPL-3.0-or-later
"""The host's buffers, scheduling and clock. It reads them, and changes none."""

import ctypes
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from ..array_file.radio import Radio
from ..units import TIME
from .finding import Finding

# UHD asks for 20 ms at the link's rate, which is this much on 10 Gigabit Ethernet.
_SOCKET_BYTES = 25_000_000
_PRIORITY = 50
_CLOCK_ERROR_S = 1e-4
_TIME_ERROR = 5  # what ntp_gettime returns for a clock that nothing disciplines


def check_host(radio: Radio | None, has_time_transfer: bool) -> Iterator[Finding]:
    """With no `radio`, it assumes the most demanding one."""
    if radio and radio.is_virtual and radio.args.get("pace") != "wall":
        yield Finding("host", "skipped", "a virtual radio waits for its host")
        return
    yield check_buffers(radio, Path("/proc/sys/net/core"))
    yield check_priority(_may_run_in_real_time())
    yield check_governor(Path("/sys/devices/system/cpu"))
    has_pps = bool(radio and radio.time_source not in (None, "internal", "none"))
    yield check_clock(_clock_error_s(), needs_fine_time=not (has_pps or has_time_transfer))


def check_buffers(radio: Radio | None, folder: Path) -> Finding:
    if radio and (radio.is_virtual or radio.args.get("type") == "b200"):
        return Finding("buffers", "skipped", "this radio does not stream through sockets")
    try:
        limits = {name: int((folder / name).read_text()) for name in ("rmem_max", "wmem_max")}
    except (OSError, ValueError):
        return Finding("buffers", "skipped", f"the limits in {folder} cannot be read")
    text = f"sockets may hold {min(limits.values()) / 1e6:.3g} MB"
    small = [f"net.core.{name}={_SOCKET_BYTES}" for name in limits if limits[name] < _SOCKET_BYTES]
    if not small:
        return Finding("buffers", "ok", text, figures=limits)
    text += f", and a radio on 10 Gigabit Ethernet asks for {_SOCKET_BYTES / 1e6:g} MB"
    fix = f"sudo sysctl -w {' '.join(small)}, and keep that in /etc/sysctl.d"
    return Finding("buffers", "warning", text, fix, limits)


def check_priority(is_allowed: bool) -> Finding:
    use = f"start a node under `chrt --rr {_PRIORITY}`, or by the systemd unit"
    if is_allowed:
        return Finding("priority", "ok", f"real-time scheduling is allowed: {use}")
    return Finding(
        "priority",
        "warning",
        "real-time scheduling is not allowed, so other programs can make a node late",
        f"put `YOUR_USER - rtprio {_PRIORITY}` in /etc/security/limits.conf, log in anew and {use}",
    )


def check_governor(folder: Path) -> Finding:
    try:
        paths = folder.glob("cpu[0-9]*/cpufreq/scaling_governor")
        governors = sorted({path.read_text().strip() for path in paths})
    except OSError:
        governors = []
    if not governors:
        return Finding("CPU", "skipped", "its frequency governor cannot be read")
    text = f"its governor is {' and '.join(governors)}"
    if governors == ["performance"]:
        return Finding("CPU", "ok", text)
    fix = "sudo cpupower frequency-set --governor performance"
    return Finding("CPU", "warning", f"{text}, which may slow it between packets", fix)


def check_clock(error_s: float | None, needs_fine_time: bool) -> Finding:
    if error_s is None:
        fix = "run chrony or PTP on every host, from one server"
        return Finding("clock", "warning", "the kernel says that it is not synchronised", fix)
    text = f"synchronised to {TIME.format(error_s, 2)}, by the kernel's estimate"
    figures = {"error_s": error_s}
    if error_s <= _CLOCK_ERROR_S or not needs_fine_time:
        return Finding("clock", "ok", text, figures=figures)
    text += f", but radios' times must agree to {TIME.format(_CLOCK_ERROR_S)}"
    fix = "set time_transfer: true, share a PPS, or run PTP"
    return Finding("clock", "warning", text, fix, figures)


def _may_run_in_real_time() -> bool:
    """Tries it on a thread that then ends: limits, capabilities and cgroups all have a say."""
    with ThreadPoolExecutor(1) as pool:
        attempt = pool.submit(os.sched_setscheduler, 0, os.SCHED_RR, os.sched_param(_PRIORITY))
        return attempt.exception() is None


class _NtpTime(ctypes.Structure):
    _fields_ = (
        ("time", ctypes.c_long * 2),
        ("most_error_us", ctypes.c_long),
        ("estimated_error_us", ctypes.c_long),
        ("rest", ctypes.c_long * 8),
    )


def _clock_error_s() -> float | None:
    reading = _NtpTime()
    state = ctypes.CDLL(None).ntp_gettime(ctypes.byref(reading))
    return None if state in (-1, _TIME_ERROR) else reading.estimated_error_us * 1e-6
