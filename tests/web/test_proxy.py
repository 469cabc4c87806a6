"""The pages behind a proxy, which passes on the name that the browser used."""

import http.client
import threading
from contextlib import closing

import pytest

from nioptim.cli._main import main
from nioptim.web._server import Server

HUB = "hub.example.invalid"


@pytest.fixture
def answer(monkeypatch):
    """Run the command for one request, and return its status and text."""

    def ask(flags, headers):
        replies = []

        def serve_once(server):
            with closing(http.client.HTTPConnection(*server.server_address)) as connection:
                connection.request("GET", "/page.css", headers=headers)
                threading.Thread(target=server.handle_request).start()
                response = connection.getresponse()
                replies.append((response.status, response.read().decode()))

        monkeypatch.setattr(Server, "serve_forever", serve_once)
        assert main(["toolbox", "--port", "0", *flags]) == 0
        return replies[0]

    return ask


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": f"{HUB}:8000"},
        {"Host": HUB, "Origin": f"https://{HUB}"},
        {"Origin": f"https://{HUB}"},
    ],
)
def test_a_refusal_names_the_flag_that_lifts_it(answer, headers):
    status, text = answer([], headers)
    assert (status, text.split()[-2:]) == (403, ["--allow-host", HUB])
    assert answer(text.split()[-2:], headers)[0] == 200


@pytest.mark.parametrize(
    "headers", [{"Host": f"a.{HUB}"}, {"Host": HUB, "Origin": "https://other.invalid"}]
)
def test_other_sites_are_still_refused(answer, headers):
    assert answer(["--allow-host", HUB], headers)[0] == 403


def test_a_pattern_is_no_host(capsys):
    assert main(["toolbox", "--port", "0", "--allow-host", "*"]) == 2
    assert "one host's name" in capsys.readouterr().err
