"""An algorithm's state to and from JSON, bit for bit and without pickle."""

import base64
import json
import zlib
from typing import Any

import numpy as np

from ..core._hooks import State


def dump_state(state: Any) -> bytes:
    """Return a state as JSON in a zlib wrapper."""
    # Level 0: floats hardly compress, and the wrapper's checksum is what is wanted.
    return zlib.compress(json.dumps(_encode(state)).encode(), 0)


def load_state(data: bytes) -> Any:
    return _decode(json.loads(zlib.decompress(data)))


def _encode(value: Any) -> Any:
    if isinstance(value, State):
        return {"state": {name: _encode(item) for name, item in vars(value).items()}}
    if isinstance(value, list):
        return [_encode(item) for item in value]
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufc":
        # The memory order decides how BLAS sums, and so the last bits of what follows.
        order: Any = "F" if value.flags.f_contiguous and not value.flags.c_contiguous else "C"
        return {
            "dtype": value.dtype.str,
            "shape": value.shape if isinstance(value, np.ndarray) else None,
            "order": order,
            "data": base64.b64encode(value.tobytes(order)).decode(),
        }
    if value is None or isinstance(value, bool | int | float | str):
        return value
    raise TypeError(
        "A State holds numeric arrays, numbers, strings, None, states and lists, "
        f"not {type(value).__name__}."
    )


def _decode(data: Any) -> Any:
    if isinstance(data, list):
        return [_decode(item) for item in data]
    if not isinstance(data, dict):
        return data
    if "state" in data:
        return State(**{name: _decode(item) for name, item in data["state"].items()})
    flat = np.frombuffer(base64.b64decode(data["data"]), data["dtype"])  # refuses objects
    if data["shape"] is None:
        return flat[0]
    return flat.reshape(data["shape"], order=data["order"]).copy("K")
