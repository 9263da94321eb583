"""Loops over arrays, written as arithmetic in Python and compiled by LLVM."""

from prsav.codegen.code import Code, Program
from prsav.codegen.jit import Library
from prsav.codegen.loops import Rows, Span, layout_words
from prsav.codegen.translate import translate
from prsav.codegen.values import Value, call, hypot, larger, sqrt, total, where

__all__ = [
    "Code", "Library", "Program", "Rows", "Span", "Value", "call", "hypot", "larger", "layout_words", "sqrt", "total",
    "translate", "where",
]  # fmt: skip
