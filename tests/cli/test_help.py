"""What `--help` prints."""

import re

import pytest
import typer
from typer.testing import CliRunner

from benchmarks.speed.command import CASES
from pdi.cli.main import app
from pdi.config.definition import Topic

COMMANDS = typer.main.get_command(app).commands


def help_of(*words):
    result = CliRunner().invoke(app, [*words, "--help"], env={"COLUMNS": "200", "NO_COLOR": "1"})
    assert result.exit_code == 0
    return result.output


@pytest.mark.parametrize("words", [[], *([name] for name in COMMANDS)], ids=" ".join)
def test_a_switch_shows_no_type(words):
    printed = help_of(*words)
    assert re.search(r"--help +Show this message", printed)
    assert not re.search(r"(?i)<bool>|boolean", printed)


@pytest.mark.parametrize("name", COMMANDS)
def test_the_topics_come_in_one_order(name):
    topics = [topic.value for topic in Topic]
    headings = re.findall(r"^\W+ (\w[^─]*) ─", help_of(name), re.MULTILINE)
    assert "Options" in headings
    assert [h for h in headings if h in topics] == [t for t in topics if t in headings]


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_has_a_topic_and_a_text(name):
    options = [each for each in COMMANDS[name].params if each.opts[0].startswith("--")]
    assert not [o.opts for o in options if o.rich_help_panel not in set(Topic) or not o.help]


def test_bench_names_every_case():
    assert set(CASES) <= set(re.findall(r"[\w-]+", help_of("bench")))
