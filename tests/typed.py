"""Running a command line as a user types it."""

import json
import shlex

import pytest
from typer.testing import CliRunner

from bayesrepair.cli.app import make_app

APP = make_app()


def run(line):
    return CliRunner().invoke(APP, shlex.split(line), catch_exceptions=False)


def answer(line):
    result = run(f"{line} --json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout, parse_constant=pytest.fail)
