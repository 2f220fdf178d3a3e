# SPDX-License-Identifier: GPL-3.0-or-later
"""A real room's troubles on virtual USRPs, and all of them at once in examples/lab.yml."""

import json
import signal

import pytest
from gnuradio.dpasync import load_array
from isolation import isolated
from radio_runs import finish, radio, run, start, write_array

LATE_S = 30


def assert_beam_holds(result, most_delay_s):
    keys = ("phase_error_deg", "coherent_gain_median", "coherent_gain_p5", "muted_fraction")
    print({key: round(result[key], 4) for key in keys})
    assert result["calibrated"]
    assert all(abs(node["delay_s"]) < most_delay_s for node in result["nodes"].values())
    assert result["coherent_gain_median"] >= 0.99
    assert result["coherent_gain_p5"] >= 0.95


def test_a_radio_sends_its_payload_between_the_slots(tmp_path):
    result = run(write_array(tmp_path, [radio()] * 2, listening=True), 0.3)
    assert result["muted_fraction"] == 0 and result["scored_s"] > 0.2
    assert result["phase_error_deg"] < 2 * result["floor_deg"]
    assert result["radios"]["a"]["links"]["b"]["snr_db"] == pytest.approx(30, abs=3)


def test_virtual_radios_that_hear_each_other_ride_out_an_outage(tmp_path):
    outage = {"kind": "message_loss", "share": 1, "at": 0.2, "for": 0.2}
    result = run(write_array(tmp_path, [radio()] * 2, simulation={"faults": [outage]}), 0.6)
    assert result["locked"]
    assert result["radios"]["a"]["links"]["b"]["missed"] > 1000
    assert result["muted_fraction"] == 0 and result["phase_error_deg"] < 0.6


def test_faults_of_the_air_are_refused_on_radios(dpasync, tmp_path):
    path = write_array(tmp_path, radio(), simulation={"faults": [{"kind": "dead", "nodes": "a"}]})
    assert "dead cannot be simulated on these radios" in dpasync.refusal("run", path)


def test_the_lab_holds_its_beam(repository):
    lab = repository / "examples/lab.yml"
    assert_beam_holds(finish(start("measure", lab, "--seconds", 0.25, "--json")), 0.5e-9)


def drive_six_hosts(path):
    """The last starts late, and is then restarted."""
    from gnuradio.dpasync._blocks_radio import Observer
    from gnuradio.dpasync.radio.virtual import air_arguments

    array, hosts = load_array(path), {}

    def launch(name):
        hosts[name] = start("run", path, "--node", name, "--json", own_namespace=False)

    def stop(name):
        hosts[name].send_signal(signal.SIGINT)
        return finish(hosts.pop(name))

    def pass_time(seconds):
        clock = Observer(air_arguments(array, 1, False), array.config())
        end_s = clock.time_s + seconds
        while not clock.listen_until(end_s, 1.0):
            assert all(host.poll() is None for host in hosts.values()), "a host has ended"

    def command(*words):
        process = start(words[0], path, *words[1:], "--json", own_namespace=False)
        output, errors = process.communicate()
        assert process.returncode == 0, errors
        return json.loads(output)

    *early, late = (node.name for node in array.nodes)
    try:
        for name in early:
            launch(name)
        pass_time(LATE_S)
        launch(late)
        pass_time(3)
        assert stop(late)["locked"]
        launch(late)
        pass_time(3)
        command("calibrate", "--out", path.with_name("calibration.json"))
        return command("measure", "--seconds", 10)
    finally:
        for host in hosts.values():
            host.kill()


@pytest.mark.full
@pytest.mark.timeout(3600)
def test_the_lab_on_six_hosts_with_one_late_and_restarted(repository, tmp_path):
    path = tmp_path / "lab.yml"
    path.write_text((repository / "examples/lab.yml").read_text())
    result = isolated(drive_six_hosts, path, timeout=3600)
    assert_beam_holds(result, 2e-9)
    assert result["muted_fraction"] == 0  # though an outage fell in it
