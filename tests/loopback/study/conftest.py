import pytest

from loopback.study import __main__ as commands
from radios.cli import run_command


@pytest.fixture
def study(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as end:
            run_command(commands.app, line.split())
        return end.value.code, *capsys.readouterr()

    return run
