# SPDX-License-Identifier: GPL-3.0-or-later
"""dpasync monitor: against running nodes, against State Links alone, and its table."""

import json
import os
import pty
import signal
import struct
import subprocess
from contextlib import ExitStack, closing

import pmt
import pytest
from gnuradio import blocks, dpasync, gr
from gnuradio.dpasync.array_file import load_array
from gnuradio.dpasync.monitor.asking import Answer, Asker
from gnuradio.dpasync.monitor.reading import LossMeter
from gnuradio.dpasync.monitor.table import draw
from hypothesis import given
from hypothesis import strategies as st
from isolation import isolated, namespace_command
from radio_runs import radio, start, write_array
from rich.console import Console

needs_namespace = pytest.mark.skipif(
    not namespace_command(), reason="its UDP ports need a network namespace"
)
CONSOLE = "127.0.0.1:47900"
PATIENCE_S = 300


def watch_in_a_terminal(path, lines):
    """What the monitor drew until both nodes were locked, and after Ctrl-C; and its exit code."""
    signal.signal(signal.SIGINT, signal.default_int_handler)  # CI may be ignoring it
    ours, theirs = pty.openpty()
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "80", "LINES": "24"}
    command = ["dpasync", "monitor", path, "--jsonl", lines, "--interval", "0.1"]
    monitor = subprocess.Popen(command, stdout=theirs, env=environment)
    os.close(theirs)
    array, drawn = None, b""
    try:
        while b"no answer from a, b" not in drawn:
            drawn += os.read(ours, 4096)
        array = start("run", path, "--seconds", 1000, own_namespace=False)
        while b"2 of 2 nodes locked" not in drawn:
            drawn += os.read(ours, 4096)
        monitor.send_signal(signal.SIGINT)
        with pytest.raises(OSError):  # as the terminal closes
            while True:
                drawn += os.read(ours, 4096)
        return drawn.decode(), monitor.wait()
    finally:
        monitor.kill()
        if array:
            array.terminate()
            array.communicate()


@needs_namespace
def test_it_follows_an_array_from_silence_to_lock(tmp_path):
    radios = [radio("overflow_at=0.01,fault_length=0.0004"), radio()]
    path = write_array(tmp_path, radios, network={"console": CONSOLE})
    drawn, exit_code = isolated(watch_in_a_terminal, path, tmp_path / "status.jsonl")
    _, left_behind = drawn.split("\x1b[?1049l")  # It gives the screen back, once.
    assert "nodes locked" in left_behind and "1 over" in drawn
    assert exit_code == (0 if "2 of 2" in left_behind else 1)

    lines = [json.loads(line) for line in (tmp_path / "status.jsonl").read_text().splitlines()]
    assert [(line["node"], line["state"]) for line in lines[:2]] == [
        ("a", "silent"),
        ("b", "silent"),
    ]
    a = [line for line in lines if (line["node"], line["state"]) == ("a", "locked")][-1]
    assert (a["version"], a["radio"]["overflows"], a["links"]["b"]["use"]) == (1, 1, "active")
    assert a["links"]["b"]["snr_db"] == pytest.approx(30, abs=4)
    assert a["links"]["b"]["offset_hz"] == pytest.approx(1670, abs=20)  # as seed 1 sets them apart
    assert 0.05 < a["error_deg"] < 2


def long_status():
    """Too long for one datagram, and with all that JSON must escape or lacks."""
    links = {
        f'Küche "{n}"\\\n': {"snr_db": n / 3, "messages": n, "use": "active"} for n in range(90)
    }
    return {"state": "locked", "error_deg": float("nan"), "links": links}


def ask_state_links(path, other_path):
    """a has a status and b has none. c has another key, and is asked with that one too."""
    array, other = load_array(path), load_array(other_path)
    links = [
        dpasync.state_link(each, name) for each, name in ((array, "a"), (array, "b"), (other, "c"))
    ]
    top = gr.top_block()
    store = blocks.message_debug()
    for link in links:
        top.msg_connect(link, "received", store, "store")
    top.start()
    with ExitStack() as stack:
        stack.callback(lambda: (top.stop(), top.wait()))
        links[0]._post(pmt.intern("status"), pmt.to_pmt(long_status()))
        with closing(Asker(array, "ab")) as asker:
            while "links" not in (answers := asker.ask(PATIENCE_S))["a"]:
                pass
        with closing(Asker(array, "c")) as asker:
            while not links[2].counts()["forged"] or "c" not in answers:
                answers |= asker.ask(0.1)
        with closing(Asker(other, "c")) as asker:
            return answers, asker.ask(PATIENCE_S)["c"]


@needs_namespace
@pytest.mark.parametrize(
    "network", [{"console": CONSOLE}, {"multicast": "239.255.47.1", "console": CONSOLE}]
)
def test_a_status_arrives_whole_and_only_with_the_key(tmp_path, network):
    paths = []
    for key in ("5a", "6b"):
        (tmp_path / key).mkdir()
        (tmp_path / key / "key").write_text(key * 32)
        paths.append(
            write_array(tmp_path / key, [radio()] * 3, network={"key_file": "key", **network})
        )
    answers, c = isolated(ask_state_links, *paths)
    assert answers["a"].items() >= (long_status() | {"error_deg": None}).items()
    assert [answers[name]["state"] for name in "bc"] == ["unknown", "silent"]
    assert "c: datagrams from 127.0.0.1" in shown({"c": c}) and c["datagrams"]["forged"] > 0
    assert "b: no samples yet, or its status port is not connected" in shown(answers)


def test_parts_of_different_answers_are_not_mixed():
    def part(serial, number, text, version=1):
        return struct.pack("<BHHH", version, serial, number, 2) + text

    answer = Answer()
    waiting = [b"", part(1, 0, b'{"x":'), part(2, 1, b"2}"), part(2, 5, b"3}")]
    assert [answer.add(body) for body in waiting] == [None] * 4
    assert answer.add(part(2, 0, b'{"y":')) == {"y": 2}
    assert "cannot be read" in answer.add(part(2, 0, b"["))["problems"][0]
    assert "another release" in answer.add(part(3, 0, b"", version=2))["problems"][0]


def test_loss_is_of_the_last_seconds_and_starts_again_with_the_node():
    meter = LossMeter()

    def loss(time_s, messages, missed, stale=0):
        link = {"messages": messages, "missed": missed, "stale": stale}
        meter.add_loss({"node": "a", "unix_time_s": time_s, "links": {"b": link}})
        return link["loss"]

    assert loss(0, 50, 50) == 0.5
    assert loss(6, 130, 70, stale=10) == 0.1
    assert loss(12, 130, 70, stale=10) is None
    assert loss(13, 3, 1) == 0.25


def shown(statuses, height=None):
    console = Console(width=80, color_system=None)
    with console.capture() as captured:
        console.print(draw(statuses, height))
    return captured.get()


def healthy_array(names):
    link = {"use": "active", "snr_db": 30.04, "offset_hz": -12345.67, "q1": 1.7e-21, "q2": 1.1e-17}
    link |= {"message_age_s": 0.0205, "loss": 0.0}
    node = {"state": "locked", "error_deg": 0.314, "freq_hz": 812.44, "calibration": "none"}
    return {
        name: {
            "node": name,
            **node,
            "links": {other: dict(link) for other in names if other != name},
        }
        for name in names
    }


def test_the_table_fits_a_small_terminal_and_keeps_what_is_wrong():
    statuses = healthy_array("abcdef")
    statuses["f"]["links"]["e"] |= {"use": "no messages", "loss": None}
    statuses["e"]["links"]["a"]["loss"] = 0.4
    statuses["d"]["status_age_s"] = 12.0
    text = shown(statuses, height=24)
    rows = [" ".join(row.split()) for row in text.splitlines()]
    assert len(rows) <= 24 and "…" not in text
    assert rows[0].startswith("5 of 6 nodes locked; the worst")
    assert "a locked 0.31° +812.4 Hz 5/5 - none -" in rows
    assert "e a active 30.0 -12345.7 1.7e-21 1.1e-17 20.50 40%" in rows
    assert "f e no messages 30.0 -12345.7 1.7e-21 1.1e-17 - -" in rows
    assert "d stalled" in " ".join(rows) and "d: its status is 12 s old" in text
    assert shown(statuses).count("active") == 29


def test_names_and_problems_stay_text():
    statuses = healthy_array(["[red]a", ":smile:"])
    statuses["[red]a"]["problems"] = ["\x1b[2J[/]"]
    text = shown(statuses)
    assert "[red]a: ?[2J[/]" in text and ":smile:" in text


ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["b", "use", "messages", "snr_db", "overflows"]), inner)
    ),
    max_leaves=6,
)
STATUS_KEYS = ["state", "links", "radio", "problems", "error_deg", "status_age_s", "calibration"]


@given(st.dictionaries(st.sampled_from(STATUS_KEYS), ANYTHING))
def test_any_status_can_be_shown(fields):
    status = {"state": "unknown", **fields, "node": "a", "unix_time_s": 0.0}
    LossMeter().add_loss(status)
    assert "of 1 nodes locked" in shown({"a": status}, height=10)


def test_bad_requests_are_refused(dpasync, repository, tmp_path):
    path = write_array(tmp_path, radio(), network={"console": CONSOLE})
    before = path.read_text()
    assert "network.console: is missing" in dpasync.refusal(
        "monitor", repository / "examples/two_nodes.yml"
    )
    assert "interval must be" in dpasync.refusal("monitor", path, "--interval", 0)
    assert "there is no node 'z'" in dpasync.refusal("monitor", path, "--node", "z")
    assert "cannot share" in dpasync.refusal("monitor", path, "--json", "--jsonl", "-")
    assert "holds something else" in dpasync.refusal("monitor", path, "--jsonl", path)
    assert path.read_text() == before
