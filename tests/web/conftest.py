import os
import shutil
import threading
from pathlib import Path

import pytest

from nioptim.web._server import open_server

_QUIET = "--disable-quic --disable-background-networking --disable-component-update --disable-sync"
# With no graphics card, painting the parallel coordinates' lines takes seconds. No test reads them.
_UNPAINTED = """for (const name of ["drawArrays", "drawElements", "readPixels", "clear"])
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
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium")
    with playwright.sync_playwright() as driver:
        args = [*_QUIET.split(), "--enable-unsafe-swiftshader", "--disable-gpu-compositing"]
        yield driver.chromium.launch(executable_path=chromium, args=args)


@pytest.fixture
def visit(browser, request):
    """Open a page that must raise no error and ask nothing of any other address.

    With SCREENSHOTS set to a folder, a picture of each page is left there.
    """
    pages, faults, folder = [], [], os.environ.get("SCREENSHOTS")

    def go(address, width=1280, scheme="light"):
        page = browser.new_page(viewport={"width": width, "height": 800}, color_scheme=scheme)
        page.set_default_timeout(60_000)
        page.add_init_script(_HURRIED if folder else _HURRIED + _UNPAINTED)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog.message))
        page.on("request", lambda r: r.url.startswith((address, "data:")) or faults.append(r.url))
        page.goto(address)
        pages.append(page)
        return page

    yield go
    for number, page in enumerate(pages):
        if folder:
            page.screenshot(path=Path(folder, f"{request.node.name}-{number}.png"), full_page=True)
        page.close()
    assert faults == []
