"""A formula as people type it, to Python's syntax tree. Nothing is compiled or run."""

import ast
import re
import warnings

from prsav.errors import InputError

MAX_LENGTH = 8000
MAX_DEPTH = 24

TOO_DEEP = f"it is nested more than {MAX_DEPTH} deep; flatten it"
STRAY_COMMA = "it has a stray comma; write a decimal point, not a decimal comma, as in 0.5 (and a list in [ ])"
#: Stands for lambda, which is a natural name for a parameter, but a keyword to Python.
LAMBDA = "lambda_ˍ"

_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–—‑‐", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | dict.fromkeys("\u200b\ufeff", "")
    | {"÷": "/", "^": "**", "≤": "<=", "≥": ">=", "≠": "!="}
)
_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")


def syntax_tree(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise InputError(f"it is longer than {MAX_LENGTH} characters; shorten it with parameters")
    source = _as_python(text)
    if not source:
        raise InputError("it is empty; write a number or a formula")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise InputError(TOO_DEEP) from None
    except (SyntaxError, ValueError) as error:
        raise InputError(_explain(source, getattr(error, "msg", str(error)))) from None


def _as_python(text: str) -> str:
    source = re.sub(r"#.*", "", text).translate(_TYPOGRAPHY)
    source = re.sub("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda power: f"**{power[0].translate(_SUPERSCRIPTS)} ", source)
    source = re.sub(r"(?<!\d)\.(?=[*/])", "", source)  # MATLAB's .* ./ and .^
    return re.sub(r"\blambda\b", LAMBDA, " ".join(source.split()))


def _explain(source: str, reason: str) -> str:
    if re.search(r"\d,0\d", source):
        return STRAY_COMMA
    if "leading zeros" in reason:
        return "a whole number begins with 0; leave the zero out"
    if "too many nested" in reason:
        return TOO_DEEP
    return f"{reason.split('. Perhaps')[0]}; check the brackets, and write every product with *"
