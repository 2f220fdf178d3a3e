# SPDX-License-Identifier: GPL-3.0-or-later
"""A node's `radio` keys: what reaches the radio, and what is refused."""

import os
from dataclasses import astuple
from types import SimpleNamespace

import pytest
from gnuradio.dpasync import InputError
from gnuradio.dpasync.array_file import parse_array
from isolation import isolated
from radio_runs import PROFILES, array_text, open_session, radio, run, start, write_array


def test_settings_are_applied_and_read_back(tmp_path):
    keys = {"rx_antenna": "RX2", "tx_antenna": "TX/RX", "rx_gain": "17 dB", "tx_gain": "21.7 dB"}
    keys |= {"subdev": "A:0", "clock_source": "internal", "rx_frame": 170, "tx_frame": 64}
    keys |= {"actuator": "uhd", "command_interval": "1 ms"}
    radios = [radio("profile=n2xx", **keys), "type=virtual"]
    read = run(write_array(tmp_path, radios), 0.2)["radios"]["a"]
    expected = {
        "board": "N210 (virtual)",
        "rx_gain_db": 17,
        "tx_gain_db": 21.5,
        "rx_antenna": "RX2",
    }
    expected |= {"command_interval_s": 0.001, "commands_late": 0, "underflows": 0}
    assert {key: read[key] for key in expected} == expected


def listeners_while_running_and_after():
    import pmt

    def count():
        return pmt.length(sink.message_subscribers(pmt.intern("async_msgs")))

    with open_session(array_text([radio()] * 2), 0.01) as session:
        sink = session.stations[0].usrp.sink
        session.start()
        running = count()
    return running, count()


def test_a_stopped_node_gets_no_more_of_the_sinks_reports():
    assert isolated(listeners_while_running_and_after) == (1, 0)


def refusals(texts):
    causes = []
    for text in texts:
        try:
            open_session(text, 1)
            causes.append("accepted")
        except InputError as error:
            causes.append(str(error))
    return causes


def test_what_a_radio_will_not_do_is_named():
    cases = [
        (radio("profile=rfnoc", actuator="uhd"), {}, "radio.actuator: uhd needs a B2xx or an N2xx"),
        (radio("profile=rfnoc", actuator="uhd"), {}, "use actuator: host"),
        (
            radio(rx_antenna="RX1"),
            {},
            "rx_antenna: the B210 (virtual) has no 'RX1', only RX2, TX/RX",
        ),
        (radio(rx_antenna="TX/RX"), {}, "TX/RX cannot receive while it transmits"),
        (radio(tx_gain=90), {}, "radio.tx_gain: the B210 (virtual) has 0 to 76 dB"),
        (radio(clock_source="gpsdo"), {}, "radio.clock_source: the B210 (virtual) has no 'gpsdo'"),
        (
            radio(subdev="B:0"),
            {},
            "radio.subdev: ValueError: virtual USRP: its only front ends, in order, are A:0",
        ),
        (radio(rx_frame=2000), {}, "lead: must be at least 2.25 ms"),
        (radio("profile=n2xx"), {"sample_rate": "3 MHz"}, "cannot run at it; its nearest is 3.030"),
        (radio(), {"carrier": "7 GHz"}, "carrier: node a's B210 (virtual) tunes to 6.0"),
        (radio("profile=b3xx"), {}, "radio.args: virtual USRP: profile=b3xx is not b2xx"),
        (radio(PROFILES["x410"], rx_antenna="TX/RX0"), {}, "while it transmits; use RX1"),
        (radio("profile=n3xx", time_source="external"), {}, "a PPS only together with a 10 MHz"),
        (
            radio("profile=n3xx,reference=1", clock_source="internal", time_source="external"),
            {},
            "use time_source: internal and time_transfer: true",
        ),
        (radio(clock_source="external"), {}, "check the 10 MHz cable"),
        (radio("lo_lock_failures=1"), {}, "accepted"),
        (radio("lo_lock_failures=3"), {}, "RX LO does not lock in 3 tunes"),
        (radio("serial=same"), {}, "nodes.b.radio: is node a's too"),
    ]
    texts = [array_text([each] * 2, **keys) for each, keys, _ in cases]
    for (*_, cause), text in zip(cases, isolated(refusals, texts), strict=True):
        assert cause in text


def test_a_missing_radio_is_named():
    without_module = {key: value for key, value in os.environ.items() if key != "UHD_MODULE_PATH"}
    (text,) = isolated(refusals, [array_text(radio())], env=without_module)
    assert "nodes.a.radio.args: UHD has not loaded the virtual USRP" in text


def test_a_refusal_is_one_line(tmp_path):
    process = start("run", write_array(tmp_path, radio("profile=rfnoc", actuator="uhd")))
    out, errors = process.communicate()
    assert (process.returncode, out, len(errors.splitlines())) == (2, "", 1)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (" , ", "must name a radio"),
        ("b200", "must name a radio"),
        ("type=a=b", "is not key=value"),
        ("type=virtual,type=virtual", "gives type more than once"),
        ({"tx_gain": 3}, "radio.args: is missing"),
        (radio(actuator="fpga"), "radio.actuator: cannot be 'fpga'"),
    ],
)
def test_bad_keys_are_refused_with_the_file(settings, cause):
    with pytest.raises(InputError, match=cause):
        parse_array(array_text(settings))


def start_on_the_wall_clock(radios, **keys):
    """Each radio's time less the host's, with the uncertainty; its warnings; how long it ran."""
    from gnuradio.dpasync.radio.timekeeping import measure_offset

    text = array_text(radios, lead="20 ms", sample_rate="500 kHz", **keys)
    with open_session(text, 0.1) as session:
        usrps = [station.usrp for station in session.stations]
        offsets = [astuple(measure_offset(usrp.source)) for usrp in usrps]
        session.start()
        session.run_until(0.1)
    return offsets, [" ".join(usrp.warnings) for usrp in usrps], session.result().duration_s


def test_on_the_wall_pace_radios_take_the_hosts_time_and_stream():
    """An N210 latches the old time at a PPS, and a B210 is slow to make its streamers."""
    radios = [radio("pace=wall,profile=n2xx", time_source="external"), radio("pace=wall")]
    offsets, warnings, duration_s = isolated(start_on_the_wall_clock, radios)
    (by_pps_s, uncertainty_s), (by_host_s, _) = offsets
    assert abs(by_pps_s) < uncertainty_s + 1e-4
    assert abs(by_host_s) < 0.5
    assert not warnings[0]
    assert duration_s >= 0.1


def test_times_that_hosts_may_not_agree_on_are_warned_of():
    air = "pace=wall,pps_offset=0.47"
    radios = [radio(air, time_source="external"), radio(f"{air},profile=n3xx")]
    _, warnings, _ = isolated(start_on_the_wall_clock, radios)
    assert "the PPS falls 470 ms from the host's seconds" in warnings[0]
    assert "N310 (virtual) takes the host's time only to" in warnings[1]


def set_a_slow_board():
    """On a made-up clock. A write takes 5 ms to land, and a read 1 ms each way."""
    from gnuradio import uhd
    from gnuradio.dpasync.radio import timekeeping

    class Board:
        now_ns, ahead_s = 10**9, 0.0

        def set_time_now(self, given, _):
            self.now_ns += 5_000_000
            self.ahead_s = given.get_real_secs() - self.now_ns * 1e-9

        def get_time_now(self):
            self.now_ns += 2_000_000
            return uhd.time_spec(self.now_ns * 1e-9 - 1e-3 + self.ahead_s)

    board = Board()
    timekeeping.time = SimpleNamespace(time_ns=lambda: board.now_ns)
    return *astuple(timekeeping.set_from_host(board)), board.ahead_s


def test_the_time_that_a_write_takes_is_allowed_for():
    assert isolated(set_a_slow_board) == pytest.approx((0, 1e-3, 0), abs=1e-8)
