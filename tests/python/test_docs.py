# SPDX-License-Identifier: GPL-3.0-or-later
"""The manual is true: its commands run, its array files load, and its links lead somewhere.

Each page's `sh` blocks run in order in one empty folder, and then each `python` block that
imports from GNU Radio. Commands that need radios, root or minutes are shown as `text`.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio.dpasync.array_file import parse_array
from isolation import namespace_command

ROOT = Path(__file__).resolve().parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), ROOT / "tests/DATA.md"])
FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^ *```$", re.M | re.S)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def blocks(page, language):
    return [
        re.sub(f"(?m)^{indent}", "", text)
        for indent, name, text in FENCE.findall(page.read_text())
        if name == language
    ]


def prose(page):
    return FENCE.sub("", page.read_text())


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def is_runnable(page):
    return blocks(page, "sh") or any("from gnuradio" in code for code in blocks(page, "python"))


@pytest.mark.parametrize("page", [*filter(is_runnable, PAGES)], ids=lambda page: page.stem)
def test_commands_run(page, tmp_path):
    # ./dev is what runs these tests, so its commands are checked by name, below.
    script = re.sub(r"(?m)^\./dev .*", "", "".join(blocks(page, "sh")))
    if "dpasync examples" not in script:
        shutil.copytree(ROOT / "examples", tmp_path / "examples")
    script = script.replace("gnuradio-companion", "grcc -o .")  # There is no screen.
    commands = [["bash", "-e", "-o", "pipefail", "-c", script]]
    commands += [
        [sys.executable, "-c", code] for code in blocks(page, "python") if "from gnuradio" in code
    ]
    for command in commands:
        result = subprocess.run(
            [*namespace_command(), *command], cwd=tmp_path, capture_output=True, text=True
        )
        assert result.returncode == 0, f"{command[-1]}\n{result.stderr}"


@each_page
def test_array_files_load(page):
    for text in blocks(page, "yaml"):
        if re.search(r"(?m)^carrier:", text) and re.search(r"(?m)^nodes:", text):
            assert len(parse_array(text, page.name).nodes) >= 2


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_commands_that_are_named_exist(dpasync):
    text = "".join(page.read_text() for page in PAGES)
    usage = subprocess.run([ROOT / "dev"], capture_output=True, text=True).stdout
    assert set(re.findall(r"\./dev ([a-z-]+)", text)) <= set(re.findall(r"(?m)^  (\S+)", usage))
    commands = set(re.findall(r"(?m)^    (\w+)", dpasync("--help").stdout))
    assert set(re.findall(r"(?m)(?:`|^|^\$ )dpasync ([a-z]+)\b", text)) == commands


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\]\((docs/[\w/-]+\.md)", (ROOT / "README.md").read_text()))
    pages = set(ROOT.glob("docs/**/*.md")) - set(ROOT.glob("docs/sigmf/*"))
    assert listed == {str(page.relative_to(ROOT)) for page in pages}


def test_the_reference_is_current():
    command = [sys.executable, ROOT / "scripts/manual", "--check"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, f"run ./dev manual\n{result.stdout}{result.stderr}"


def test_the_reference_explains_every_key_of_a_status():
    # The radio's port makes dictionaries too, which are UHD's commands.
    paths = [path for path in ROOT.glob("lib/blocks/*.cc") if path.stem != "radio_port"]
    source = "".join(path.read_text() for path in paths)
    keys = set(re.findall(r'\{"(\w+)",\s+pmt::', source))
    keys -= {"rx_rate", "rx_freq"}  # stream tags
    explained = set(re.findall(r"`(\w+)`", (ROOT / "docs/reference/status.md").read_text()))
    assert len(keys) > 30 and keys - explained == set()
