"""Loops over arrays, written as arithmetic in Python and compiled by LLVM."""

from prsav.codegen.code import Code, Kernel, Program
from prsav.codegen.jit import Library
from prsav.codegen.loops import Array, Rows, Span, layout_bindings
from prsav.codegen.translate import translate
from prsav.codegen.values import Value, hypot, larger, smaller, sqrt, total, where

__all__ = [
    "Array", "Code", "Kernel", "Library", "Program", "Rows", "Span", "Value", "hypot", "larger", "layout_bindings",
    "smaller", "sqrt", "total", "translate", "where",
]  # fmt: skip
