"""Compiling generated kernels with Numba, through a disk cache that any number of processes can share.

Numba's own cache races between processes, and importing Numba takes longer than all the rest of a warm start. So
the cache holds each kernel's machine code in one file, which is renamed into place, and which llvmlite alone loads.
"""

import ctypes
import hashlib
import json
import math
import os
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import binding as llvm

from prsav.parallel import Team
from prsav.settings import to_path

# Sums may be reordered, so that they vectorise. NaN and infinity must keep their meaning.
_FAST_MATH = ("reassoc", "contract", "nsz", "arcp")
_PROTOTYPE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4, ctypes.c_ssize_t, ctypes.c_ssize_t)
# Numba's wrapper calls these only to report an exception, and under NumPy's error model a kernel raises none.
_NEVER_CALLED = {"numba_gil_ensure": "prsav_unreached_1", "numba_gil_release": "prsav_unreached_2"}


@dataclass(frozen=True)
class _Compiled:
    entry: str
    #: The functions and data that the code takes from the process.
    needs: list[str]
    code: bytes


def compile_kernels(sources: list[str], team: Team) -> list[Any]:
    """Each source's `kernel`, as a C function of (pointers, scalars, sums, scratch, start, stop).

    The first few ranks share the compiling, and the others then read their work.
    """
    for source in sources[team.rank :: team.size]:
        _kernel(source)
    team.barrier()
    return [_kernel(source) for source in sources]


@cache
def _kernel(source: str) -> Any:
    name = hashlib.sha256((_toolchain() + source).encode()).hexdigest()[:32]
    path = _cache_folder() / f"{name}.kernel"
    compiled = _read(path)
    if compiled is None:
        compiled = _compile(source)
        with suppress(OSError):  # no writable folder: only start-up time is lost
            _write(path, compiled)
    return _load(compiled)


def _cache_folder() -> Path:
    usual = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "prsav")
    return to_path(os.environ.get("PRSAV_CACHE_DIR") or usual)


@cache
def _processor() -> tuple[str, str]:
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return llvm.get_host_cpu_name(), ""


@cache
def _toolchain() -> str:
    """All that the machine code depends on. A cluster's nodes may differ, and share one home folder."""
    tools = version("numba"), llvm.llvm_version_info, sys.version, _FAST_MATH
    return repr((tools, llvm.get_process_triple(), _processor()))


def _read(path: Path) -> _Compiled | None:
    """None if the file is missing or damaged, or needs something that only an imported Numba supplies."""
    try:
        digest, _, content = path.read_bytes().partition(b"\n")
    except OSError:
        return None
    if digest != _digest(content):
        return None
    header, _, code = content.partition(b"\n")
    compiled, process = _Compiled(**json.loads(header), code=code), ctypes.CDLL(None)
    return compiled if all(hasattr(process, name) for name in compiled.needs) else None


def _write(path: Path, compiled: _Compiled) -> None:
    content = json.dumps({"entry": compiled.entry, "needs": compiled.needs}).encode() + b"\n" + compiled.code
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="writing-", dir=path.parent) as private:
        Path(private, path.name).write_bytes(_digest(content) + b"\n" + content)
        Path(private, path.name).replace(path)


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()


def _target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target, (name, features) = llvm.Target.from_triple(llvm.get_process_triple()), _processor()
    # LLVM's loader takes only these kinds of relocation on these processors.
    relocation = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(name, features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True)


def _compile(source: str) -> _Compiled:
    from numba import cfunc, types

    names: dict[str, Any] = {"__name__": "prsav_kernel", "math": math, "np": np}
    exec(source, names)  # our own text: users' names never reach it
    doubles = types.CPointer(types.float64)
    signature = types.void(types.CPointer(doubles), doubles, doubles, doubles, types.intp, types.intp)
    function = cfunc(signature, fastmath=set(_FAST_MATH), error_model="numpy")(names["kernel"])
    module, needs = llvm.parse_assembly(function.inspect_llvm()), []
    for symbol in (*module.functions, *module.global_variables):
        if symbol.name in _NEVER_CALLED:
            symbol.name = _NEVER_CALLED[symbol.name]
        elif symbol.is_declaration and not symbol.name.startswith("llvm."):
            needs.append(symbol.name)
    return _Compiled(function.native_name, needs, _target_machine().emit_object(module))


def _load(compiled: _Compiled) -> Any:
    """A fresh kernel comes this way too, so that a restart runs the very same instructions."""
    for name in _NEVER_CALLED.values():
        llvm.add_symbol(name, ctypes.cast(ctypes.CDLL(None).abort, ctypes.c_void_p).value)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(compiled.code))
    engine.finalize_object()
    function: Any = _PROTOTYPE(engine.get_function_address(compiled.entry))
    function.engine = engine  # which owns the code
    return function
