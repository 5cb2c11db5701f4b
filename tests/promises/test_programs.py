"""A program written from the released manual keeps working.

tests/test_manual.py runs its examples. Those here name files that only a user has.
"""

import shlex

import pytest

from pepcast.cli.parser import parse_arguments
from pepcast.runtime.settings import expand_sweep, load_settings
from tests.promises.manuals import RELEASED, examples

LINES = [
    line
    for block in examples("".join(RELEASED.values()), "text")
    for line in block.replace("\\\n", " ").splitlines()
    if line.startswith("pepcast ")
]


@pytest.mark.parametrize("line", dict.fromkeys(LINES))
def test_a_released_command_line_is_understood(line):
    arguments = parse_arguments(shlex.split(line, comments=True)[1:])
    is_sweep = "--multirun" in line
    for overrides in expand_sweep(arguments.overrides) if is_sweep else [arguments.overrides]:
        load_settings(overrides)
