import shlex

import pytest
from samples import made_up

from jaxsurvey import cli


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a line in a folder that holds data.csv, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    made_up().to_csv("data.csv", index=False)
    return lambda line: (cli.main(shlex.split(line)), *capsys.readouterr())
