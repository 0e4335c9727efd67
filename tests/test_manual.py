import doctest
import re
import shlex
import subprocess
from pathlib import Path

import pytest

from tests.cli.program import need, run

ROOT = Path(__file__).resolve().parents[1]
TUTORIAL = ROOT / "docs/tutorial.md"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_tutorials_commands_print_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```console\n(.*?)```", TUTORIAL.read_text(), re.DOTALL)
    steps = [step for block in blocks for step in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]]
    assert steps
    for step in steps:
        line, _, shown = step.partition("\n")
        program, *arguments = shlex.split(line)
        if program == "lasserre-opf":
            done = run(*arguments)
            assert done.code == 0, (line, done.err)
            assert doctest.OutputChecker().check_output(shown, done.out, doctest.ELLIPSIS), (line, done.out)
        else:
            subprocess.run([need(program), *arguments], capture_output=True, check=False)  # `check` judges its output


def test_the_tutorials_python_prints_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testfile(str(TUTORIAL), module_relative=False)
    assert outcome.attempted
    assert not outcome.failed
    assert (tmp_path / "gaps.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
