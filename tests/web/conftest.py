import os
import shutil
import threading
from pathlib import Path

import pytest

from nioptim.web._server import open_server

_QUIET = "--disable-quic --disable-background-networking --disable-component-update --disable-sync"
# With no graphics card, painting the parallel coordinates' lines takes seconds. No test reads them.
_UNPAINTED = """for (const name of ["drawArrays", "drawElements", "readPixels", "clear",
        "compileShader", "linkProgram", "useProgram"])
    WebGLRenderingContext.prototype[name] = () => {};"""
_HURRIED = """{ const wait = setTimeout;
    window.setTimeout = (call, ms, ...rest) => wait(call, Math.min(ms, 200), ...rest); }"""


@pytest.fixture
def serve():
    servers = []

    def start(site):
        servers.append(open_server(site.routes, 0))
        threading.Thread(target=servers[-1].serve_forever, args=(0.02,)).start()
        return servers[-1].address

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.fixture(scope="module")
def tab():
    """The tests share it, since a new one costs Chromium a window and a process."""
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium")
    with playwright.sync_playwright() as driver:
        args = [*_QUIET.split(), "--enable-unsafe-swiftshader", "--disable-gpu-compositing"]
        browser = driver.chromium.launch(executable_path=chromium, args=args)
        page = browser.new_page()
        page.set_default_timeout(60_000)
        page.add_init_script(_HURRIED if os.environ.get("SCREENSHOTS") else _HURRIED + _UNPAINTED)
        yield page
        browser.close()


@pytest.fixture
def visit(tab, request):
    """Open a page that must raise no error and ask nothing of any other address.

    With SCREENSHOTS set to a folder, a picture of the page is left there.
    """
    allowed, faults = ["data:"], []
    listeners = {
        "pageerror": lambda error: faults.append(error),
        "dialog": lambda dialog: faults.append(dialog.message),
        "request": lambda r: r.url.startswith(tuple(allowed)) or faults.append(r.url),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)

    def go(address, width=1280, scheme="light"):
        allowed.append(address.partition("?")[0])
        tab.set_viewport_size({"width": width, "height": 800})
        tab.emulate_media(color_scheme=scheme)
        tab.goto(address)
        return tab

    yield go
    if folder := os.environ.get("SCREENSHOTS"):
        tab.screenshot(path=Path(folder, f"{request.node.name}.png"), full_page=True)
    tab.goto("about:blank")
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert faults == []
