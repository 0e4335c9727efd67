"""What pip is asked to install on systems that the tests do not run on."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]


@pytest.mark.parametrize(
    ("platform_version", "has_wheels"),
    [
        ("Darwin Kernel Version 19.6.0: Tue Jun 21 21:18:39 PDT 2022", False),  # macOS 10.15
        ("Darwin Kernel Version 23.6.0: Mon Jul 29 21:14:30 PDT 2024", False),  # macOS 14
        ("Darwin Kernel Version 24.1.0: Thu Oct 10 21:03:15 PDT 2024", True),  # macOS 15
        ("#1 SMP PREEMPT_DYNAMIC Debian 6.1.76-1 (2024-02-01)", True),
        ("10.0.22631", True),
    ],
)
def test_an_older_mac_is_asked_only_for_what_has_a_wheel(platform_version, has_wheels):
    system = {"platform_version": platform_version}
    asked = [r for r in map(Requirement, PROJECT["dependencies"]) if not r.marker or r.marker.evaluate(system)]
    assert any(r.name == "sdpa-python" for r in asked) == has_wheels
    assert all("1.3.3" in r.specifier for r in asked if r.name == "cvxopt") == has_wheels
