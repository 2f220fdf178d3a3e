# SPDX-License-Identifier: GPL-3.0-or-later
import json
import os
import signal
import subprocess
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")
# A shell starts background jobs with Ctrl-C ignored, which the nodes under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def repository():
    return Path(__file__).resolve().parents[2]


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("DPASYNC_TEST_DATA")
    if not folder:
        pytest.skip("DPASYNC_TEST_DATA does not name the folder of public recordings")
    return Path(folder)


class Command:
    """Runs the built `dpasync` as a user would."""

    def __call__(self, *arguments, **options):
        return subprocess.run(
            ["dpasync", *map(str, arguments)], capture_output=True, text=True, **options
        )

    def json(self, *arguments, exit_code=0, **options):
        result = self(*arguments, "--json", **options)
        assert result.returncode == exit_code, result.stderr
        return json.loads(result.stdout)

    def refusal(self, *arguments, **options):
        """The one line with which bad input is refused."""
        result = self(*arguments, **options)
        assert result.returncode == 2, result.stderr
        assert len(result.stderr.splitlines()) == 1, result.stderr
        return result.stderr


@pytest.fixture(scope="session")
def dpasync():
    return Command()


@pytest.fixture
def track(tmp_path, capsys):
    """Tracks a file, or samples as a SigMF file, and returns the JSON."""
    import numpy as np
    from gnuradio.dpasync.cli import main
    from recording_files import write_sigmf

    def run(what, *arguments, exit_code=0):
        if isinstance(what, np.ndarray):
            what = write_sigmf(
                tmp_path / "a", what, captures=[{"sample_start": 0, "frequency": 1e9}]
            )
        assert main(["track", str(what), *map(str, arguments), "--json"]) == exit_code
        return json.loads(capsys.readouterr().out)

    return run
