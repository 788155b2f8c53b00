"""Loads machine code: from memory, from the user's cache folder, or by compiling it. Only compiling imports numba."""

from __future__ import annotations

import ctypes
import functools
import hashlib
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from floquet_lna.simulation.compiling.target import ENTRY, processor, target_machine
from floquet_lna.support.files import written_whole

_MOST_FILES = 1000  # in the cache, so that it does not grow without end
_CHECKSUM_BYTES = 32  # of the SHA-256 that starts each file

_loaded: dict[str, tuple[int, Any]] = {}  # the entry's address, and the engine that owns it
_lock = threading.Lock()


def generated(source: str, first: str) -> int:
    """The address of `kernel` in `source`. It takes pointers to the type `first` and to floats, and gives a float."""
    return _address(source, lambda compiler: compiler.from_source(source, first))


def loop(module: str, work: NamedTuple) -> int:
    """The address of `advance(work, number)` in one of the package's modules.

    Each field of `work` is an integer, or a C-contiguous array of up to three dimensions.
    """
    return _address(module, lambda compiler: compiler.from_module(module, work), layer=module.split(".")[1])


def header(work: NamedTuple) -> np.ndarray:
    """What a loop is given the address of: [field, its value or address and then its shape]. Keep `work` alive."""
    rows = []
    for field in work:
        assert isinstance(field, int) or field.flags.c_contiguous
        entries = (field.ctypes.data, *field.shape) if isinstance(field, np.ndarray) else (field,)
        rows.append((*entries, 0, 0, 0)[:4])
    return np.array(rows, np.int64)


def driver(module: str, work: NamedTuple) -> Callable[[int], int]:
    """That loop as a Python function of the number, which runs without the GIL."""
    table = header(work)
    advance = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64)(loop(module, work))
    return lambda number, kept_alive=work: advance(table.ctypes.data, number)  # type: ignore[misc]


def cache_folder() -> Path | None:
    """None if it would be in a home folder, and there is none."""
    import platformdirs

    try:
        folder = Path(os.environ.get("FLOQUET_LNA_CACHE") or platformdirs.user_cache_dir("floquet-lna"))
        return folder.expanduser() / "kernels"
    except (RuntimeError, KeyError):
        return None


@functools.cache
def _sources(layer: str) -> str:
    """A digest of the files that go into a layer's kernels, so that a change to one of them empties the cache."""
    package = Path(__file__).parents[2]
    folders = [package / "moments" / "kernel", Path(__file__).parent] if layer == "moments" else [package / layer]
    shared = [package / "model" / "events.py", package / "expressions" / "interval_rules.py"]
    compiled = [*(path for folder in folders for path in sorted(folder.rglob("*.py"))), *shared]
    return hashlib.sha256(b"".join(path.read_bytes() for path in compiled)).hexdigest()


def _address(identity: str, build: Callable[[Any], bytes], layer: str = "simulation") -> int:
    with _lock:
        if identity not in _loaded:
            import llvmlite.binding as llvm

            code = _machine_code(identity, build, layer)
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _loaded[identity] = engine.get_function_address(ENTRY), engine
        return _loaded[identity][0]


def _machine_code(identity: str, build: Callable[[Any], bytes], layer: str) -> bytes:
    import llvmlite.binding as llvm

    folder = cache_folder()
    if folder is None:
        return _compiled(build)

    key = repr((identity, _sources(layer), processor(), llvm.llvm_version_info))
    path = folder / f"{hashlib.sha256(key.encode()).hexdigest()[:40]}.kernel"
    code = _read(path)
    if code is None:
        code = _compiled(build)
        _write(path, code)
    return code


def _compiled(build: Callable[[Any], bytes]) -> bytes:
    """A kernel can neither run as Python nor raise, so numba's switches for debugging are off while it is built."""
    from numba.core import config

    config.reload_config()
    switches = {name: getattr(config, name) for name in ("DISABLE_JIT", "BOUNDSCHECK")}
    vars(config).update(dict.fromkeys(switches, 0))
    try:
        from floquet_lna.simulation.compiling import compiler

        return build(compiler)
    finally:
        vars(config).update(switches)


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


def _read(path: Path) -> bytes | None:
    """A file that is missing, unreadable or damaged is only a kernel to compile again."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(path)

    code = content[_CHECKSUM_BYTES:]
    return code if content[:_CHECKSUM_BYTES] == _checksum(path, code) else None


def _write(path: Path, code: bytes) -> None:
    with suppress(OSError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with written_whole(path) as temporary:
            temporary.write_bytes(_checksum(path, code) + code)
        for unused in sorted(path.parent.glob("*.kernel"), key=os.path.getmtime)[:-_MOST_FILES]:
            unused.unlink()
