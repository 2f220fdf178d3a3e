# SPDX-License-Identifier: GPL-3.0-or-later
import dataclasses
import math
import re

import pytest
from gnuradio.dpasync import InputError, load_array
from gnuradio.dpasync.array_file import parse_array
from gnuradio.dpasync.units import FREQUENCY, PPM, SAMPLE_RATE, TIME
from hypothesis import given
from hypothesis import strategies as st

FILE = """\
carrier: 1 GHz
sample_rate: 2 MHz
interval: 100 µs
nodes:
  a: {pilot: -713 kHz, hears: [c, b]}
  b: {pilot: -452 kHz, hears: [a]}
  c: {}
"""


def refusal(text):
    with pytest.raises(InputError) as caught:
        parse_array(text, "lab.yml")
    assert len(str(caught.value).splitlines()) == 1
    return str(caught.value)


def test_a_file_reaches_the_c_library():
    array = parse_array(FILE + "lead: 2.0001 ms\nmax_error: 5°\nlearning: one_step\n")
    config = array.config()
    assert config.names == ["a", "b", "c"]
    assert config.pilots_hz == [-713e3, -452e3, -45e3]
    assert [config.neighbours(node) for node in range(3)] == [[1, 2], [0], [0, 1]]
    assert (config.window, config.lead_samples, array.lead_s) == (200, 4000, 2e-3)
    assert (config.settings.max_error_deg, config.settings.learning) == (5, "one_step")
    assert config.index_of("c") == array.node("c").index == 2


def test_a_loaded_file_cannot_change():
    array = parse_array(FILE)
    with pytest.raises(dataclasses.FrozenInstanceError):
        array.carrier_hz = 2e9
    with pytest.raises(TypeError):
        array.nodes[0].settings["pilot"] = 0


@pytest.mark.parametrize(
    ("unit", "value", "spellings"),
    [
        (FREQUENCY, 1e9, "1e9|1 GHz|1G|1ghz|1_000_000_000|1000 mhz|1E+09 Hz|+1.0\u202fGHZ"),
        (FREQUENCY, -1100, "-1.1k|\u22121.1 kHz|-1_100|-.0011 MHz|-01100"),
        (SAMPLE_RATE, 2e6, "2M|2 MHz|2 MS/s|2Msps|2000 kSa/s"),
        (TIME, 1e-4, "100 us|100\u00b5s|100 \u03bcs|0.1ms|1e-4|100u|0.0001 s"),
        (PPM, 2.5e-6, "2.5 ppm|2.5PPM|2500 ppb|2.5e-6|0.00025 %"),
    ],
)
def test_every_spelling_gives_the_same_number(unit, value, spellings):
    assert {unit.parse(text) for text in spellings.split("|")} == {value}


@pytest.mark.parametrize(
    "text",
    [
        "1,5 GHz",
        "1.000.000",
        "1 000",
        "915m",
        "5 mHz",
        "1 ms",
        "nan",
        "inf",
        "1e999",
        "0x10",
        "10²",
    ],
)
def test_a_doubtful_frequency_is_refused(text):
    with pytest.raises(InputError, match=re.escape(text)):
        FREQUENCY.parse(text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", " \t\n"])
def test_encodings_and_line_endings(tmp_path, encoding, ending):
    path = tmp_path / "lab.yml"
    path.write_bytes(FILE.replace("\n", ending).encode(encoding))
    assert load_array(path) == parse_array(FILE, str(path))


def test_unreadable_files_are_named(tmp_path):
    path = tmp_path / "lab.yml"
    for data, cause in [
        (FILE.encode("latin-1"), ":3: is not UTF-8"),
        (b"# nothing\n", ": is empty"),
        (b"a: \0", ":1: holds a control character"),
        (b"#" * 300_000, ": an array file is at most 256 KiB"),
    ]:
        path.write_bytes(data)
        with pytest.raises(InputError, match=re.escape(f"{path}{cause}")):
            load_array(path)
    with pytest.raises(InputError, match=r"absent\.yml: No such file"):
        load_array(tmp_path / "absent.yml")


def test_node_names_stay_text():
    names = ["1", "no", "Küche", "01", "1.10", "null", "rack 2-b", "_x"]
    nodes = "".join(f"  {name}: {{hears: [{names[i - 1]}]}}\n" for i, name in enumerate(names))
    decomposed = nodes.replace("[Küche]", "[Ku\u0308che]")
    array = parse_array(f"carrier: 1G\nsample_rate: 2M\nnodes:\n{decomposed}")
    assert [node.name for node in array.nodes] == names
    assert [node.hears for node in array.nodes] == [((i - 1) % 8,) for i in range(8)]


@pytest.mark.parametrize(
    "name",
    [
        "../up",
        "/etc/x",
        "a\\\\b",
        "..",
        ".hidden",
        "=1+1",
        "+1",
        "-1",
        "@x",
        "a,=b",
        "a\\nb",
        "",
        "x" * 49,
    ],
)
def test_a_name_cannot_be_a_path_or_a_formula(name):
    assert "a node's name is" in refusal(f'{FILE}  "{name}": {{}}\n')


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("carrier:", "carier:", "1: carier: is not a key here; did you mean 'carrier'?"),
        ("sample_rate:", "rate:", "2: rate: is not a key here; did you mean 'sample_rate'?"),
        ("hears: [a]", "heres: [a]", "6: nodes.b.heres: is not a key here; did you mean 'hears'?"),
        (
            "nodes:",
            "carrier: 2G\nnodes:",
            "4: carrier: is repeated; keep either this one or the one on line 1",
        ),
        ("  c:", "  a:", "7: nodes.a: is repeated"),
        ("  c: {}", "  c:\n  C:", "8: nodes.C: differs from 'c' only in case"),
        ("carrier: 1 GHz\n", "", "1: carrier: is missing"),
        ("1 GHz", "", "1: carrier: has no value"),
        ("1 GHz", "915", "1: carrier: 915 Hz is out of range"),
        ("1 GHz", "[1 GHz]", "1: carrier: takes a single value"),
        ("100 µs", "100 kHz", "3: interval: '100 kHz' has the wrong unit"),
        ("100 µs", "2 us", "3: interval: a round is 4 samples"),
        ("nodes:", "tolerance: 2.5\nnodes:", "4: tolerance: 2500000 ppm is out of range"),
        ("nodes:", "version: 2\nnew: 1\nnodes:", "4: version: this dpasync reads version 1"),
        (
            "nodes:",
            "simulation: {snrr: 1}\nnodes:",
            "4: simulation.snrr: is not a key here; did you mean 'snr'?",
        ),
        ("nodes:", "pilot_amplitude: 0.5\nnodes:", "4: pilot_amplitude: with payload_amplitude"),
        ("[a]", "[A]", "6: nodes.b.hears: there is no node 'A'; did you mean 'a'?"),
        ("[a]", "[b]", "6: nodes.b.hears: a node cannot follow itself"),
        ("[a]", "[a, a]", "6: nodes.b.hears: lists 'a' more than once"),
        ("[a]", "[]", "6: nodes.b.hears: is empty"),
        (
            "[c, b]",
            "[b]",
            "5: nodes.a.hears: the array is not strongly connected: 'a' does not hear 'c'",
        ),
        ("-452 kHz", "-452,5 kHz", "6: nodes.b: the comma in '-452,5 kHz' splits it in two"),
        ("  c", "  \tc", "7: not valid YAML: YAML does not allow a tab"),
        ("c: {}", "é: {}\n  é\0: {}", "8: holds a control character"),
        ("c: {}", "c: [pilot]", "7: nodes.c: expected `key: value` entries, not a list"),
        ("  c", "\tc", "7: not valid YAML: YAML does not allow a tab"),
        ("{}", "[" * 5000, "7: not valid YAML: nests more than 16 deep"),
        ("{}", "&c {<<: *c}", "7: nodes.c: merges (<<) nest more than 16 deep"),
    ],
)
def test_a_mistake_is_named_with_its_line(old, new, message):
    assert refusal(FILE.replace(old, new)).startswith(f"lab.yml:{message}")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (": ", ":\t"),
        ("\n", "\t# a remark\n"),
        ("\n", "\n\t# a remark\n\t\n"),
        (", ", ",\t"),
        (" GHz", "\tGHz"),
        ("{pilot: -452 kHz, hears: [a]}", "\n    pilot: -452 kHz\n    hears:\n    -\ta"),
    ],
)
def test_tabs_that_yaml_allows(old, new):
    assert parse_array(FILE.replace(old, new)) == parse_array(FILE)


@pytest.mark.parametrize(
    "nodes",
    [
        "[a, b, c]",
        "\n- a\n- b\n- c",
        "\n  - a\n  - b: {hears: [a, c]}\n  - c:",
        "{a:, b:,c:}",
        "{a, b, c}",
    ],
)
def test_ways_to_name_nodes(nodes):
    start = "carrier: 1G\nsample_rate: 2M\nnodes: "
    plain = parse_array(start + "{a: , b: , c: }")
    assert parse_array(start + nodes).config().pilots_hz == plain.config().pilots_hz
    assert [node.name for node in parse_array(start + nodes).nodes] == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ("[a, b, a]", "nodes.a: is repeated"),
        ("[a, ../b]", "a node's name is"),
        ("a, b", "takes a list of names"),
        ("4", "takes a list of names"),
        ("[{name: a}, {name: b}]", "an item is a name, or"),
    ],
)
def test_a_bad_list_of_nodes(nodes, message):
    assert message in refusal(f"carrier: 1G\nsample_rate: 2M\nnodes: {nodes}")


@pytest.mark.parametrize(
    "keys",
    [
        "position: [0, -0,525]",
        "position: [1,5, 2]",
        "position: [1,5, 2,5]",
        "position: [1,5,2,5]",
        "position: [1,5; 2,5]",
        "position: [0,-0,525]",
        "position: [0,1,05]",
        "position: [0, 17,5 cm]",
        "weight: {gain: 0,5}",
    ],
)
def test_a_decimal_comma_is_named(keys):
    assert "the comma in" in refusal(FILE.replace("c: {}", f"c: {{{keys}}}"))


@pytest.mark.parametrize(
    ("position", "point", "is_doubtful"),
    [
        ("[1,5]", (1, 5, 0), False),
        ("[0, 1, 5]", (0, 1, 5), False),
        ("[0.5,1.5,2]", (0.5, 1.5, 2), False),
        ("[0,1,5]", (0, 1, 5), True),
    ],
)
def test_commas_that_separate(position, point, is_doubtful):
    array = parse_array(FILE.replace("c: {}", f"c: {{position: {position}}}"))
    assert array.node("c").settings["position"] == point
    assert any("comma marks decimals" in text for text in array.warnings) == is_doubtful


def test_quoted_text_is_left_as_it_is():
    text = FILE + 'network: {key_file: "a:,b:}"}\n'
    assert parse_array(text).settings["network"].key_file == "a:,b:}"


def test_nodes_can_share_settings_through_anchors():
    text = FILE.replace("b: {", "b: &b {").replace("c: {}", "c: {<<: *b, pilot: 381k}")
    node = parse_array(text).node("c")
    assert (node.pilot_hz, node.hears) == (381e3, (0,))


@given(
    st.integers(0, len(FILE)),
    st.integers(0, 6),
    st.text("ab:{}[],&*!<>|-?#'\"\n\t 0.e~%", max_size=6),
)
def test_a_damaged_file_loads_or_is_refused(start, length, text):
    try:
        assert parse_array(FILE[:start] + text + FILE[start + length :]).config().node_count >= 2
    except InputError as error:
        assert re.fullmatch(r"<array>:.+", str(error))


@pytest.mark.parametrize(("tolerance", "offset_ppm"), [(2.5, 2), (0.5, 0.5), (2.2, 2), (100, 80)])
def test_simulated_oscillators_suit_the_tolerance(tolerance, offset_ppm):
    text = f"carrier: 1G\nsample_rate: 10M\ntolerance: {tolerance} ppm\nnodes: {{a: , b: }}"
    assert parse_array(text).world().start_offset == pytest.approx(offset_ppm * 1e-6)


def test_the_simulation_section_sets_the_world():
    section = (
        "simulation: {q1: 1e-20, snr: 10 dB, dc_level: off, start_offset: 0, message_loss: 5%}"
    )
    world = parse_array(FILE + section).world(7)
    assert (world.seed, world.q1_s, world.q2_per_s, world.snr_db) == (7, 1e-20, 5.51e-18, 10)
    assert (world.dc_db, world.start_offset, world.message_loss) == (-math.inf, 0, 0.05)


def test_the_manuals_example_loads_without_a_warning(repository):
    page = (repository / "docs/array-file.md").read_text()
    assert not parse_array(re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1]).warnings
