"""Compiles kernels with numba, and keeps the machine code in memory and in the user's cache folder."""

from __future__ import annotations

import functools
import hashlib
import linecache
import os
import pickle
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import platformdirs
from numba.core.caching import NullCache
from numba.core.ccallback import CFunc
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from floquet_lna.files import written_whole
from floquet_lna.simulation.primitives import OPTIONS

_MOST_FILES = 500
_compiled: dict[Any, Any] = {}
_lock = threading.RLock()


def cache_folder() -> Path:
    return Path(os.environ.get("FLOQUET_LNA_CACHE") or platformdirs.user_cache_dir("floquet-lna")) / "kernels"


def generated(source: str, first: str) -> int:
    """The address of `kernel` in `source`, which takes pointers to the type `first` and to floats, and gives a float."""
    with _lock:
        if source not in _compiled:
            digest = hashlib.sha256(source.encode()).hexdigest()[:24]
            filename, namespace = f"<floquet-lna {digest}>", dict[str, Any](__name__=__name__)
            linecache.cache[filename] = (len(source), None, source.splitlines(keepends=True), filename)
            exec(compile(source, filename, "exec"), namespace)
            namespace["kernel"].__qualname__ = f"kernel_{digest}"  # symbols loaded from the cache must not collide
            arguments = (numba.types.CPointer(getattr(numba, first)), numba.types.CPointer(numba.float64))
            options = OPTIONS | {"no_cfunc_wrapper": False}
            function = CFunc(namespace["kernel"], (arguments, numba.float64), {}, options)
            function._cache = _DiskCache(source)
            function.compile()
            _compiled[source] = function
        return int(_compiled[source].address)


def driver(function: Callable[..., int], *example: Any) -> Callable[..., int]:
    """One of the package's own loops, compiled for arguments like `example`. It runs without the GIL."""
    with _lock:
        if function not in _compiled:
            dispatcher = numba.njit(nogil=True, **OPTIONS)(function)
            dispatcher._cache = _DiskCache(f"{function.__module__}.{function.__name__}")
            dispatcher.compile(tuple(map(numba.typeof, example)))
            dispatcher.disable_compile()
            _compiled[function] = dispatcher
        return _compiled[function]


@functools.cache
def _toolchain() -> str:
    """Everything but the processor and the kernel's own text that machine code depends on."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    settings = (numba.config.OPT, numba.config.LOOP_VECTORIZE, numba.config.BOUNDSCHECK)
    return repr((hashlib.sha256(sources).hexdigest(), sys.version, numba.__version__, llvmlite.__version__, settings))


class _DiskCache(NullCache):
    """One file a kernel, written whole and led by its checksum. numba's own cache would run damaged machine code.

    A file that cannot be read or written is only a kernel to compile again.
    """

    def __init__(self, identity: str) -> None:
        self._identity = identity

    def _path(self, codegen: Any) -> Path:
        key = repr((self._identity, _toolchain(), codegen.magic_tuple()))
        return cache_folder() / f"{hashlib.sha256(key.encode()).hexdigest()[:40]}.kernel"

    def load_overload(self, signature: Any, context: Any) -> Any:
        path = self._path(context.codegen())
        try:
            content = path.read_bytes()
        except OSError:
            return None
        if content[:32] != _checksum(path, content[32:]):
            return None
        with suppress(OSError):
            os.utime(path)
        context.refresh()
        return CompileResult._rebuild(context, *pickle.loads(content[32:]))

    def save_overload(self, signature: Any, result: Any) -> None:
        path, payload = self._path(result.codegen), dumps(result._reduce())
        with suppress(OSError):
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with written_whole(path) as temporary:
                temporary.write_bytes(_checksum(path, payload) + payload)
            for unused in sorted(path.parent.glob("*.kernel"), key=os.path.getmtime)[:-_MOST_FILES]:
                unused.unlink()


def _checksum(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()
