"""TLS for a run's Dask processes. Without it, anyone on a shared machine could run code as you."""

import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...core._checks import require


def write_keys(folder: Path) -> tuple[Any, Any]:
    """Make a key and its certificate in a private folder. Return Dask's `Security` for them twice.

    The second has its paths quoted, since dask-jobqueue puts them in a job's script as they are.
    """
    require("cryptography", "cluster")
    cls = require("distributed", "cluster").Security
    made, files = cls.temporary(), {"cert": folder / "cert.pem", "key": folder / "key.pem"}
    files["cert"].write_text(made.tls_worker_cert)
    files["key"].write_text(made.tls_worker_key)

    def security(spell: Callable[[str], str]) -> Any:
        paths = {
            f"tls_{role}_{kind}": spell(str(file))
            for role in ("client", "scheduler", "worker")
            for kind, file in files.items()
        }
        return cls(require_encryption=True, tls_ca_file=paths["tls_worker_cert"], **paths)

    return security(str), security(shlex.quote)
