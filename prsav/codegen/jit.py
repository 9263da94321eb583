"""Compiling a program with LLVM, through a disk cache that any number of processes can share.

The cache holds each program's machine code in one file, which has a checksum and is renamed into place.
"""

import ctypes
import hashlib
import os
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import binding as llvm

from prsav.codegen import lowering
from prsav.codegen.code import FRAME, Kernel, Program
from prsav.parallel import Team
from prsav.settings import to_path

# With no types for its arguments, ctypes makes a call faster.
_KERNEL = ctypes.CFUNCTYPE(None)


class Library:
    """A compiled program, with constants of its own. Building one is collective."""

    def __init__(self, program: Program, team: Team) -> None:
        if team.is_root:  # the others then read its work, if they share its disk and its kind of processor
            _compiled(program)
        team.barrier()
        self._program, self._compiled, self._constants = program, _compiled(program), np.zeros(len(program.constants))
        self._kept_alive: list[Mapping[Any, np.ndarray | int]] = []

    def bindings(self, given: Mapping[Any, np.ndarray | int]) -> np.ndarray:
        """The table of pointers and sizes that the kernels ask for, from contiguous arrays and counts by key."""
        self._kept_alive.append(given)
        bindings = (given[key] for key in self._program.bindings)
        return np.array(
            [binding.ctypes.data if isinstance(binding, np.ndarray) else binding for binding in bindings], np.uintp
        )

    def set_constants(self, constants: Mapping[str, float]) -> None:
        for key in constants.keys() & self._program.constants.keys():
            self._constants[self._program.constants[key]] = constants[key]

    def call(
        self, kernel: Kernel, bindings: np.ndarray, rows: range = range(1), **arrays: np.ndarray
    ) -> Callable[[], object]:
        """The call that runs a kernel on some rows, with whatever the constants then are."""
        arrays |= {"bindings": bindings, "constants": self._constants, "places": np.array(kernel.places, np.intp)}
        entries = {key: array.ctypes.data for key, array in arrays.items()} | {"start": rows.start, "stop": rows.stop}
        if "sums" in arrays:
            entries["stride"] = arrays["sums"].strides[0] // arrays["sums"].itemsize
        frame = (ctypes.c_size_t * len(FRAME))(*(entries.get(key, 0) for key in FRAME))
        function: Any = _KERNEL(self._compiled.get_function_address(kernel.name))
        function.owners = self, arrays
        return partial(function, ctypes.byref(frame))


@lru_cache(maxsize=64)
def _compiled(program: Program) -> Any:
    name = hashlib.sha256((_toolchain() + program.text).encode()).hexdigest()[:32]
    path = _cache_folder() / f"{name}.kernels"
    code = _read(path)
    if code is None:
        module = llvm.parse_assembly(str(lowering.module_of(program.instructions)))
        module.verify()
        code = _target_machine().emit_object(module)
        with suppress(OSError):  # no writable folder: only start-up time is lost
            _write(path, code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def _cache_folder() -> Path:
    usual = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "prsav")
    return to_path(os.environ.get("PRSAV_CACHE_DIR") or usual)


@cache
def processor() -> tuple[str, str]:
    """Its name and its features."""
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return llvm.get_host_cpu_name(), ""


def _toolchain() -> str:
    """All that the machine code depends on. A cluster's nodes may differ, and share one home folder."""
    return repr((llvm.llvm_version_info, llvm.get_process_triple(), processor(), Path(lowering.__file__).read_bytes()))


def _read(path: Path) -> bytes | None:
    """None if the file is missing or damaged."""
    try:
        digest, _, code = path.read_bytes().partition(b"\n")
    except OSError:
        return None
    return code if digest == _digest(code) else None


def _write(path: Path, code: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="writing-", dir=path.parent) as private:
        Path(private, path.name).write_bytes(_digest(code) + b"\n" + code)
        Path(private, path.name).replace(path)


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()


def _target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target, (name, features) = llvm.Target.from_triple(llvm.get_process_triple()), processor()
    # LLVM's loader takes only these kinds of relocation on these processors.
    relocation = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(name, features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True)
