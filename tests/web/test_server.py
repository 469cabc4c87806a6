"""What the pages' server sends, and what it refuses."""

import base64
import http.client
import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import closing
from urllib.parse import urlencode, urlsplit

import numpy as np
import pytest

import nioptim as ni
from nioptim.cli._main import main
from nioptim.web._activity import seconds_left
from nioptim.web._toolbox import Toolbox
from nioptim.web._watch import LivePage

FORM = {"problem": "F1", "dimension": 2, "agents": 5, "iterations": 2, "algorithms": ["alo"]}


def fetch(address, path="/", body=None, **headers):
    if body is not None:
        body, headers = json.dumps(body), {"Content-Type": "application/json"} | headers
    path += ("&" if "?" in path else "?") + urlsplit(address).query
    with closing(http.client.HTTPConnection(urlsplit(address).netloc)) as connection:
        connection.request("GET" if body is None else "POST", path, body, headers)
        response = connection.getresponse()
        return response.status, response.read().decode()


def ids_in(news):
    return np.frombuffer(base64.b64decode(news["rows"][0]["data"])).tolist()


@pytest.fixture
def opt(tmp_path):
    opt = ni.RandomSearch([(0, 1)], max_evals=40, storage=tmp_path / "run.db")
    opt.tell(opt.ask(8)[1:], np.arange(7.0))
    return opt


def test_only_the_printed_address_shows_the_run(opt, serve):
    address = serve(LivePage(opt.storage))
    for path in ("/", "/update"):
        assert fetch(address, path)[0] == 200
        for guess in (address.partition("?")[0], address[:-1], address + "%C3%A9"):
            status, text = fetch(guess, path)
            assert (status, "token" in text) == (403, True)


def test_an_update_has_only_what_is_new_and_changes_nothing(opt, serve):
    address, before = serve(LivePage(opt.storage)), opt.storage.read_bytes()

    def update(news):
        return json.loads(fetch(address, f"/update?{urlencode(news['cursor'])}")[1])

    first = update({"cursor": {}})
    assert (ids_in(first), opt.storage.read_bytes() == before) == (list(range(1, 8)), True)
    quiet = update(first)
    assert (set(quiet), quiet["parts"].keys() - {"importance", "activity"}) == (
        {"cursor", "parts", "total"},
        set(),
    )
    opt.tell(0, -1.0)
    late = update(quiet)
    assert (ids_in(late), "columns" in late, "limits" in late["parts"]) == ([0], False, False)
    opt.retract(0)
    assert len(ids_in(update(late))) == 8


def test_a_run_that_is_replaced_is_followed(opt, serve):
    address = serve(LivePage(opt.storage))
    opt.storage.unlink()
    assert fetch(address, "/update")[0] == 400
    ni.DE([(0, 1)], storage=opt.storage).ask()
    assert "DE, to minimize" in fetch(address)[1]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell and links")
def test_logs_are_shown_as_text_and_only_from_the_runs_folders(tmp_path, serve):
    (tmp_path / "secret").write_text("hunter2")
    script = f"echo '<b>diverged'; ln -sf {tmp_path}/secret stderr.log; exit 1"
    opt = ni.RandomSearch([(0, 1)], max_evals=1, storage=tmp_path / "run.db")
    opt.add([0], 0.0)
    opt.fit(ni.Command(["sh", "-c", script], folder=tmp_path / "elsewhere"))
    logs = json.loads(fetch(serve(LivePage(opt.storage)), "/update")[1])["parts"]["activity"]
    assert logs.partition("<pre>")[2].startswith("&lt;b&gt;diverged</pre>")


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/", {}, 200),
        ("/charts.js", {"Host": "localhost:9000", "Origin": "http://localhost:9000"}, 200),
        ("/", {"Host": "example.invalid"}, 403),
        ("/", {"Host": "127.0.0.1.example.invalid"}, 403),
        ("/update", {"Origin": "http://example.invalid"}, 403),
        ("/update", {"Origin": "http://127.0.0.1:1"}, 403),
        ("/update", {"Origin": "null"}, 403),
        ("/run.db", {}, 404),
        ("/../_server.py", {}, 404),
        ("/%2e%2e/templates/run.html", {}, 404),
    ],
)
def test_foreign_requests_and_other_files_are_refused(opt, serve, path, headers, status):
    assert fetch(serve(LivePage(opt.storage)), path, **headers)[0] == status


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dimension": 201}, "between 1 and 200"),
        ({"agents": 200, "iterations": 5000}, "500,000"),
        ({"algorithms": []}, "number of algorithms"),
        ({"algorithms": ["os"]}, "must be one of"),
        ({"problem": "welded_beam"}, "has 4 variables"),
        ({"bounds": [1, 0]}, "lower bound"),
        ({"bounds": [99, 100], "moved": True}, "outside these bounds"),
        ({"problem": "formula", "formula": "x**2", "bounds": [0, 1]}, "Put sum"),
        ({"problem": "formula", "formula": "x7", "bounds": [0, 1]}, "'x7' is not the name"),
        ({"formula": "x" * 30_000}, "at most 20,000 bytes"),
    ],
)
def test_the_toolbox_refuses_with_a_reason(serve, change, message):
    status, text = fetch(serve(Toolbox()), "/start", FORM | change)
    assert (status, message in text) == (400, True)


def test_another_sites_form_cannot_start_a_run(serve):
    address = serve(Toolbox())
    assert fetch(address, "/start", FORM, **{"Content-Type": "text/plain"})[0] == 400
    assert fetch(address, "/start", FORM, Origin="http://example.invalid")[0] == 403


def test_a_taken_port_is_named(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["toolbox", "--port", str(port := taken.getsockname()[1])]) == 2
    assert f"Port {port} is taken" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_the_command_prints_its_address_first_and_ends_on_ctrl_c(opt):
    command = [sys.executable, "-m", "nioptim", "watch", opt.storage, "--port", "0"]
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # or it may inherit "ignore"
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        signal.signal(signal.SIGINT, handler)
        address = process.stdout.readline().strip()
        page = fetch(address)[1]
        os.kill(process.pid, signal.SIGINT)
    assert (address.startswith("http://127.0.0.1:"), process.returncode) == (True, 0)
    assert "<b>Trial 0</b>: running" in page


def test_time_left_leaves_out_a_pause():
    ends = np.append(np.arange(20), 86_400 + np.arange(20)) * 10.0
    assert (seconds_left(ends, 6), seconds_left(ends[:2], 6)) == (60, None)
