import pytest

from nioptim.cli._main import main


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(*words, code=0):
        try:
            returned = main(words)
        except SystemExit as stop:
            returned = stop.code
        out, err = capsys.readouterr()
        assert returned == code, err
        if code == 2:
            assert (out, err.count("\n")) == ("", 1)
        return err if code == 2 else out or err

    return call
