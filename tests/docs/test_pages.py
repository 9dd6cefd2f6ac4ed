import csv
import doctest
import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from stream_nnpc.cli.main import COMMANDS, cli

ROOT = Path(__file__).parents[2]
PAGES = {str(page.relative_to(ROOT)): page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


def anchors(file):
    headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [page for page in PAGES if ">>> " in text(page)])
def test_python_examples_give_what_they_show(page):
    outcome = doctest.testfile(str(PAGES[page]), module_relative=False, encoding="utf-8")
    assert outcome.attempted
    assert not outcome.failed


def test_links_lead_somewhere():
    broken = []
    for page, file in PAGES.items():
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
            target = file.parent / path if path else file
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((page, path, anchor))
    assert not broken


def test_the_readme_lists_every_page():
    assert [page for page in PAGES if page != "README.md" and f"]({page})" not in text("README.md")] == []


def test_commands_shown_use_flags_that_exist():
    shown = [
        (command, word.split("=")[0])
        for page in PAGES
        for command, rest in re.findall(r"stream-nnpc (\w+)([^`|#\n]*)", text(page).replace("\\\n", ""))
        if command in COMMANDS and "--" in rest
        for word in shlex.split(rest)
        if word.startswith("--") and word != "--help"
    ]
    known = {
        (name, flag)
        for name in COMMANDS
        for each in cli.get_command(None, name).params
        for flag in each.opts + each.secondary_opts
    }
    assert shown
    assert not set(shown) - known


@pytest.mark.slow
def test_the_first_run_and_the_readmes_replay_work_as_shown(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = text("docs/first-run.md")
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    for command in re.findall(r"^stream-nnpc ((?:replay|regimes) .*)", page + text("README.md"), re.MULTILINE):
        outcome = CliRunner().invoke(cli, shlex.split(command))
        assert (outcome.exit_code, "warning" in outcome.stderr) == (0, False), outcome.output
    with open("new.csv", encoding="utf-8-sig") as file:
        found = {(row["regime"], row["name"]) for row in csv.DictReader(file) if row["status"] == "known"}
    assert found == {("0", "idle"), ("1", "full load"), ("2", "")}
