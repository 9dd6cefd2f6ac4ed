import re
from pathlib import Path

import click
from click.testing import CliRunner

from stream_nnpc.cli.main import COMMANDS, cli

PAGE = (Path(__file__).parents[2] / "docs" / "settings.md").read_text(encoding="utf-8")


def options():
    for name in COMMANDS:
        yield from ((name, each) for each in cli.get_command(None, name).params if isinstance(each, click.Option))


def defined():
    """Each command with each of its options, as a row of the page."""
    for command, option in options():
        spelled = ", ".join(f"`{each}`" for each in option.opts + option.secondary_opts)
        default = f"`{option.default}`" if type(option.default) in (str, int, float) and option.default != "" else ""
        default = "on" if option.default is True else default
        meaning = option.help
        if isinstance(option.type, click.Choice):
            meaning += " One of " + ", ".join(f"`{each}`" for each in option.type.choices) + "."
        if option.opts != ["--config"]:
            yield command, f"| {spelled} | {default} | {meaning} |"


def documented():
    """A row is for the commands that its section starts with, but for its own "Also in ..." and "Not in ..."."""

    def commands(lead, text):
        return set(re.findall(r"`(\w+)`", "".join(re.findall(rf"{lead} (`.*?`)\.", text))))

    for section in PAGE.split("\n## ")[1:]:
        for row in re.findall(r"^\| `--.*", section, re.MULTILINE):
            users = (commands("\nFor", section) | commands("Also in", row)) - commands("Not in", row)
            yield from ((command, re.sub(r" (Also|Not) in `.*?`\.", "", row)) for command in users)


def test_the_page_has_every_option_once_as_the_code_defines_it_and_no_other():
    assert sorted(documented()) == sorted(defined())


def test_only_the_flags_named_on_the_page_lack_a_variable():
    assert {option.opts[0] for _, option in options() if not option.envvar} == {
        "--name",
        "--merge",
        "--forget",
        "--rebaseline",
        "--yes",
    }


def test_the_example_file_is_accepted(tmp_path):
    (file := tmp_path / "settings.toml").write_text(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1])
    with CliRunner().isolation():
        values = cli.get_command(None, "run").make_context("run", ["--config", str(file)]).params
    assert values["segment_length"] == 2048
    assert values["bootstrap_servers"] == "kafka-1:9092,kafka-2:9092"
    assert values["kafka"] == ("client_id=press-shop",)
