import json
import re
from dataclasses import dataclass
from pathlib import Path

import hypothesis
import pytest

import tsghmc_cli
from tsghmc_cli.cli.main import main
from tsghmc_cli.messages import log
from tsghmc_cli.problems import forget_problems

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
hypothesis.settings.load_profile("seeded")


@dataclass
class Ended:
    code: int
    out: str
    err: str

    @property
    def folder(self):
        return Path(self.out.splitlines()[-1])

    @property
    def result(self):
        return tsghmc_cli.load(self.folder)

    @property
    def summary(self):
        return json.loads((self.folder / "summary.json").read_text(), parse_constant=pytest.fail)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    forget_problems()  # one test's model.py is not another's


@pytest.fixture
def cli(capsys):
    """Runs a command in this process. `line` is split at spaces, and each of `words` stays whole."""

    def run(line, *words, code=0):
        capsys.readouterr()
        ended = Ended(main([*line.split(), *map(str, words)]), *capsys.readouterr())
        assert ended.code == code, ended.err
        assert "Traceback" not in ended.err
        return ended

    return run


@pytest.fixture
def compilations(caplog):
    """Counts those of users' code since it was last asked."""

    def count():
        found = [each for each in caplog.messages if re.match(r"Compiling (with|\d)", each)]
        caplog.clear()
        return len(found)

    log.addHandler(caplog.handler)
    yield count
    log.removeHandler(caplog.handler)
