"""A rule is one folder, which no other file has to list."""

import sys
from pathlib import Path

import pandas as pd

import pdi
from pdi import rules
from pdi.config.rule import known_rules


def test_the_example_of_a_rule_fills_gaps(tmp_path, monkeypatch, request):
    (tmp_path / "median").symlink_to(Path(__file__).with_name("median"))
    monkeypatch.setattr(rules, "__path__", [*rules.__path__, str(tmp_path)])
    known_rules.cache_clear()
    request.addfinalizer(known_rules.cache_clear)
    alice, bob = pd.DataFrame({"x": [1, 2, 3, 4]}), pd.DataFrame({"y": [1.5, None, 2.5, 90.5]})
    result = pdi.simulate(alice=alice, bob=bob, split="vertical", backend="embedded")
    for module in [name for name in sys.modules if name.startswith("pdi.rules.median")]:
        del sys.modules[module]
    assert result.data["y"][1] == 2.5
    assert 'rule = "median"' in result.plan
