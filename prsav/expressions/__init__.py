"""Text to SymPy through a whitelist, and SymPy to numbers. Users' text is never evaluated as Python."""

from prsav.expressions.evaluate import Evaluator
from prsav.expressions.functions import VALUE_ONLY
from prsav.expressions.parse import RESERVED_NAMES, normal_name, parse, parse_constant

__all__ = ["RESERVED_NAMES", "VALUE_ONLY", "Evaluator", "normal_name", "parse", "parse_constant"]
