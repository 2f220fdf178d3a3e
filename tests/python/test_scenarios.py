# SPDX-License-Identifier: GPL-3.0-or-later
import pytest
import scenarios


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("name", scenarios.NAMES)
def test_scenario(name, seed):
    scenario = scenarios.load(name)
    found = scenarios.complaints(scenario, scenarios.judge(scenario, seed))
    assert found == [], f"seed {seed}, on {scenarios.array_text(scenario, seed)}"
