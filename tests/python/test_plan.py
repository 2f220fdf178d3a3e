# SPDX-License-Identifier: GPL-3.0-or-later
import itertools
import re

import numpy as np
import pytest
from gnuradio.dpasync import InputError, __version__, load_array
from gnuradio.dpasync.array_file import parse_array
from gnuradio.dpasync.array_file.template import write_template
from gnuradio.dpasync.graph import critical_nodes, find_unreachable
from gnuradio.dpasync.plan.outlook import foresee
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components


def array_with(pilots_khz, **keys):
    """By default a bin is 10 kHz, and a pilot is heard within 5 kHz of nominal."""
    keys = {"carrier": "1G", "sample_rate": "2M", **keys}
    lines = [f"{key}: {value}" for key, value in keys.items()] + ["nodes:"]
    for index, pilot in enumerate(pilots_khz):
        lines.append(f"  n{index}:" + ("" if pilot is None else f" {{pilot: {pilot}k}}"))
    return parse_array("\n".join(lines))


def worst_gap_hz(array):
    """By brute force: the least room between tones, images and DC at any receiver."""
    error_hz = array.tolerance * array.carrier_hz
    gaps = []
    for first, second in itertools.combinations(array.config().pilots_hz, 2):
        for own, one, other in itertools.product((-error_hz, error_hz), repeat=3):
            a, b = first + one - own, second + other - own
            gaps += [abs(a - b), abs(a + b), abs(a), abs(b)]
    return min(gaps)


@pytest.mark.parametrize(
    ("pilots_khz", "keys", "cause"),
    [
        ((300, 314), {}, r"n1.pilot: 314 kHz is too close to the pilot of 'n0'.* 1 kHz further"),
        ((300, 300), {}, r"too close to the pilot of 'n0'"),
        ((300, -319), {}, r"n1.pilot: .* the image of the pilot of 'n0'"),
        ((14, 300), {}, r"n0.pilot: 14 kHz is too close to DC"),
        ((-114, 300), {"payload_bandwidth": "200k"}, r"n0.pilot: .* the payload"),
        ((300, 991), {}, r"n1.pilot: .* outside what sample_rate covers"),
        ((300, 690), {"tolerance": "100ppm"}, r"too close to the pilot of 'n0'"),
        ((100, 298), {"band": "[999M, 1000.3M]"}, r"n1.pilot: .* outside band"),
        ((100, -298), {"band": "[999M, 1000.3M]"}, r"n1.pilot: .* its image .* outside band"),
        ((100, 200), {"band": "[999.998M, 1001M]"}, r"band: must hold the payload and the LO"),
        ((100, 200), {"band": "[1001M, 999M]"}, r"band: write it as"),
        ((None,) * 4, {"band": "[999.95M, 1000.05M]"}, r"no room for 4 pilots; widen band"),
        ((None,) * 4, {"tolerance": "100ppm"}, r"no room for 4 pilots; raise sample_rate"),
    ],
)
def test_pilots_that_cannot_work_are_refused(pilots_khz, keys, cause):
    with pytest.raises(InputError, match=cause):
        array_with(pilots_khz, **keys)


@pytest.mark.parametrize("pilots_khz", [(300, 315), (300, -320), (15, 300), (300, 990)])
def test_tight_pilots_get_one_warning(pilots_khz):
    assert len(array_with(pilots_khz).warnings) == 1


def test_comfortable_pilots_get_none():
    assert array_with((35, 70, -110, 795), band="[999.2M, 1000.8M]").warnings == ()


def test_the_choice_of_pilots_never_changes():
    assert array_with([None] * 4).config().pilots_hz == [-45e3, 95e3, -145e3, 195e3]
    assert array_with([None, 100, None]).config().pilots_hz == [-45e3, 100e3, 150e3]


@pytest.mark.parametrize(("count", "tolerance"), [(100, "2.5ppm"), (4, "100ppm")])
def test_large_arrays_and_poor_oscillators_fit_in_10_msps(count, tolerance):
    array = array_with([None] * count, sample_rate="10M", tolerance=tolerance)
    assert array.warnings == ()
    assert worst_gap_hz(array) >= 30e3 - 1e-3


@given(
    st.integers(2, 14),
    st.lists(st.integers(-900, 900), max_size=2),
    st.sampled_from([0, 0.5, 2.5, 10]),
    st.sampled_from([0, 50e3, 333e3]),
    st.integers(600, 1200),
)
def test_chosen_pilots_keep_clear(count, given_khz, ppm, payload_hz, reach_khz):
    band = f"[{10**6 - reach_khz}k, 2G]"
    keys = {"tolerance": f"{ppm}ppm", "payload_bandwidth": payload_hz, "band": band}
    try:
        array = array_with(given_khz + [None] * count, **keys)
    except InputError:
        assume(False)
    distances_hz = np.abs(array.config().pilots_hz)
    assert worst_gap_hz(array) >= 10e3 - 1e-3
    assert distances_hz.min() - 2e3 * ppm - payload_hz / 2 >= 10e3 - 1e-3
    assert foresee(array).occupied_hz[0] >= 1e9 - 1e3 * reach_khz


def test_a_band_squeezes_the_pilots_in():
    array = array_with([None] * 4, band="[999.86M, 1000.14M]")
    low_hz, high_hz = foresee(array).occupied_hz
    assert 999.86e6 <= low_hz < high_hz <= 1000.14e6
    assert "tight" in array.warnings[0]


@given(st.integers(2, 7), st.integers(0, 2**32))
def test_connectivity_agrees_with_scipy(count, seed):
    matrix = (np.random.default_rng(seed).random((count, count)) < 0.5) & ~np.eye(count, dtype=bool)
    hears = [np.flatnonzero(row).tolist() for row in matrix]

    def is_connected(nodes):
        return connected_components(matrix[np.ix_(nodes, nodes)], connection="strong")[0] == 1

    everyone = np.arange(count)
    assert (find_unreachable(hears) is None) == is_connected(everyone)
    assert critical_nodes(hears) == [
        i for i in everyone if not is_connected(np.delete(everyone, i))
    ]


def test_plan_reports_on_the_example(dpasync, repository):
    plan = dpasync.json("plan", repository / "examples/four_nodes.yml")
    hears_or_is = np.array([[1, 0, 1, 1], [1, 1, 0, 1], [0, 1, 1, 0], [0, 0, 1, 1]])
    eigenvalues = np.linalg.eigvals(hears_or_is / hears_or_is.sum(axis=0))
    assert plan["lambda2"] == pytest.approx(np.sort(np.abs(eigenvalues))[-2], abs=0.01)
    assert plan["floor_deg"] == pytest.approx(0.287, abs=0.001)
    assert 0 < plan["lock_time_s"] < 0.2
    assert plan["critical_nodes"] == ["b", "c"]
    assert plan["nodes"]["b"] == {"pilot_hz": -452e3, "pilot_chosen": False, "hears": ["a", "d"]}


def test_the_demo_has_only_one_way_links(dpasync, repository):
    text = dpasync("plan", repository / "examples/eight_nodes.yml").stdout
    assert "24; 24 one-way" in text
    assert text.count("(chosen)") == 8


@pytest.mark.parametrize("count", [2, 3, 8, 20, 100])
def test_a_new_file_is_comfortable_and_survives_any_one_node(count):
    array = parse_array(write_template(count, 915e6, None).replace("# band", "band"))
    assert (len(array.nodes), array.carrier_hz, array.warnings) == (count, 915e6, ())
    assert foresee(array).critical_nodes == ()


def test_init_writes_a_file_but_never_over_one(dpasync, tmp_path):
    path = tmp_path / "lab.yml"
    dpasync.json("init", path, "--nodes", 6, "--carrier", "2.4 GHz", "--rate", "5M")
    assert "exists" in dpasync.refusal("init", path)
    array = load_array(path)
    assert (len(array.nodes), array.carrier_hz, array.sample_rate_hz) == (6, 2.4e9, 5e6)


def test_version(dpasync):
    assert re.fullmatch(r"\d+\.\d+\.\d+", __version__)
    assert dpasync("--version").stdout == f"dpasync {__version__}\n"
