# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings of live runs, and their replay."""

import json
import re
import shutil
import signal
import subprocess

import pytest
from isolation import namespace_command
from radio_runs import NAMES, finish, radio, run, start, write_array


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    """The array file, and the folder of its recordings."""
    folder = tmp_path_factory.mktemp("live")
    now = "time_offset=1800000000.1234567"
    radios = [radio(f"{now},overflow_at=0.15,fault_length=0.0004", actuator="uhd")]
    radios += [radio(f"{now},overflow_at=0.1,fault_length=0.02"), radio(now), radio(now)]
    network = {"message_loss": 0.1, "message_jitter": "0.5 ms"}
    path = write_array(folder, radios, simulation=network)
    run(path, 0.3, "--record", folder / "iq")
    return path, folder / "iq"


@pytest.fixture
def one_host(live, tmp_path):
    """A copy of node b's files alone."""
    (tmp_path / "iq").mkdir()
    for file in live[1].glob("b.*"):
        shutil.copy(file, tmp_path / "iq")
    return tmp_path / "iq"


def assert_replays_exactly(dpasync, path, folder, out, names=NAMES):
    dpasync.json("replay", path, folder, "--out", out)
    for name in names:
        corrections = (folder / f"{name}.csv").read_bytes()
        assert corrections.count(b",locked\n") > 10
        is_same = (out / f"{name}.csv").read_bytes() == corrections
        assert is_same, name


def test_a_tool_that_reads_numbers_as_doubles_does_not_spoil_a_replay(dpasync, tmp_path):
    radios = [radio("profile=n2xx,time_offset=3900000000.0000004")] * 2
    path = write_array(tmp_path, radios, sample_rate="2.5 MHz")
    run(path, 0.07, "--record", tmp_path / "iq")
    meta = tmp_path / "iq/a.sigmf-meta"
    meta.write_text(json.dumps(json.loads(meta.read_text(), parse_int=lambda n: int(float(n)))))
    assert_replays_exactly(dpasync, path, tmp_path / "iq", tmp_path, "a")


def test_replay_gives_exactly_the_live_corrections(dpasync, live, tmp_path):
    assert_replays_exactly(dpasync, *live, tmp_path)
    times_s = [float(row.split(",")[0]) for row in (tmp_path / "b.csv").read_text().split()[1:]]
    assert times_s == pytest.approx([0.0011 + n * 1e-4 for n in range(len(times_s))])


def test_the_corrections_say_when_a_stall_muted_the_payload(live):
    rows = [row.split(",") for row in (live[1] / "b.csv").read_text().split()[1:]]
    muted_s = [float(row[0]) for row in rows if row[3] == "muted"]
    assert 0.1 < min(muted_s) < 0.123 < max(muted_s) + 0.002
    assert rows[-1][3] == "locked"
    assert ",muted" not in (live[1] / "c.csv").read_text()


def test_one_hosts_folder_is_enough(dpasync, live, one_host, tmp_path):
    assert_replays_exactly(dpasync, live[0], one_host, tmp_path / "out", "b")


def test_without_their_logs_the_recordings_run_as_a_whole_array(dpasync, live, tmp_path):
    shutil.copytree(live[1], tmp_path / "iq", ignore=shutil.ignore_patterns("*.messages"))
    assert dpasync.json("replay", live[0], tmp_path / "iq", "--out", tmp_path / "out")["locked"]


def test_events_settings_and_versions_are_kept(live):
    events = [json.loads(line) for line in (live[1] / "b.events.jsonl").read_text().splitlines()]
    assert min(events, key=lambda event: event["time_s"]) == {
        "time_s": pytest.approx(0.1, abs=2e-4),
        "event": "overflow",
        "lost_s": pytest.approx(0.02, abs=2e-4),
    }
    metadata = json.loads((live[1] / "b.sigmf-meta").read_text())
    assert [capture["core:datetime"][:10] for capture in metadata["captures"]] == ["2027-01-15"] * 2
    kept = metadata["global"]
    assert kept["dpasync:radio"]["rx_gain_db"] == 20
    assert kept["dpasync:array"]["lead_s"] == 0.001
    assert set(kept["dpasync:versions"]) == {"gr-dpasync", "gnuradio", "uhd"}


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda log: b"", "is not a message log"),
        (lambda log: log[:7] + b"\x03" + log[8:], "is of version 3"),
        (lambda log: log[:16] + b"\xff\xff" + log[18:], "is damaged"),
        (lambda log: log[:36] + b"\xff" + log[37:], "is damaged"),
        (lambda log: log[:26] + bytes(8) + log[34:], "does not match the rounds"),
    ],
)
def test_a_bad_log_is_named(dpasync, live, one_host, tmp_path, damage, cause):
    log = one_host / "b.messages"
    log.write_bytes(damage(log.read_bytes()))
    assert f"{log}: {cause}" in dpasync.refusal(
        "replay", live[0], one_host, "--out", tmp_path / "o"
    )


def test_a_log_that_ends_early_is_warned_of(dpasync, live, one_host, tmp_path):
    log = one_host / "b.messages"
    log.write_bytes(log.read_bytes()[:-5])
    result = dpasync("replay", live[0], one_host, "--out", tmp_path / "out")
    assert f"{log}: ends within an entry" in result.stderr


def test_recordings_are_not_overwritten(dpasync, live):
    assert "choose another --out" in dpasync.refusal("replay", *live, "--out", live[1])
    process = start("run", live[0], "--record", live[1])
    assert "exists; record elsewhere" in process.communicate()[1]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_run_and_leaves_whole_recordings(dpasync, tmp_path, number):
    path, folder = write_array(tmp_path, [radio()] * 2), tmp_path / "iq"
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # CI may be ignoring it
    process = start("run", path, "--seconds", 1000, "--record", folder, "--json")
    signal.signal(signal.SIGINT, previous)
    table = folder / "a.csv"
    while process.poll() is None and not (table.exists() and table.stat().st_size > 100_000):
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.05)
    process.send_signal(number)
    result = finish(process)
    assert [each["underflows"] for each in result["radios"].values()] == [0, 0]
    assert_replays_exactly(dpasync, path, folder, tmp_path / "out", "ab")


def test_a_full_disk_ends_the_recording_and_not_the_run(tmp_path):
    small_disk = ["unshare", "--net", "--mount", "--map-root-user", "sh", "-c"]
    small_disk += ['mount -t tmpfs -o size=2m none "$0" && exec "$@"', tmp_path / "iq"]
    (tmp_path / "iq").mkdir()
    if not namespace_command() or subprocess.run([*small_disk, "true"]).returncode:
        pytest.skip("a small file system cannot be mounted here")
    node = ["dpasync", "run", write_array(tmp_path, [radio()] * 2), "--seconds", "0.3"]
    command = [*small_disk, *node, "--record", tmp_path / "iq"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    # Which of its files meets the full disk first is a matter of timing.
    cause = rf"{re.escape(str(tmp_path))}/iq/a\.[a-z.-]+: No space left on device"
    assert re.search(f"node a's recording ends here: {cause}", result.stderr), result.stderr
