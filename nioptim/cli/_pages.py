"""The subcommands that make pages. Each returns its exit code."""

from argparse import Namespace
from contextlib import suppress

from ..study._study import Study
from ..web._report import report as write_report
from ..web._server import Routes, open_server
from ..web._watch import LivePage
from ._exits import OK
from ._targets import check_output, is_study, visit_target


def report(args: Namespace) -> int:
    output = args.output or args.target.with_suffix(".html")
    check_output(args.target, output)
    write_report(visit_target(args.target, with_model=True), output)
    print(f"Wrote {output}")
    return OK


def watch(args: Namespace) -> int:
    path = Study(args.target).storage if is_study(args.target) else args.target
    return _serve(LivePage(path).routes, args)


def toolbox(args: Namespace) -> int:
    from ..web._toolbox import Toolbox  # slow, since it imports scikit-learn

    return _serve(Toolbox().routes, args)


def _serve(routes: Routes, args: Namespace) -> int:
    server = open_server(routes, args.port, args.allow_host or ())
    with server, suppress(KeyboardInterrupt):
        print(
            server.address, "Open that in a browser. Ctrl-C stops the page.", sep="\n", flush=True
        )
        server.serve_forever()
    return OK
