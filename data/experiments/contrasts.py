"""Read a contrast, such as `(B + C) / 2 - A`, as a weight for each condition."""

import ast
import re
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from pepcast.data.experiments.design import plain_name
from pepcast.runtime.errors import InputError

_VERSUS = re.compile(r" (?:vs\.?|versus|against) ")
_NUMBER = re.compile(r"\d+\.?\d*")


def parse_contrast(
    text: str, conditions: Sequence[str], means: Mapping[str, Sequence[str]] | None = None
) -> dict[str, float]:
    """The conditions that `text` weighs, and their weights, which add up to 0.

    It may also name `means`, each that of some conditions.
    """
    members = {**(means or {}), **{name: [name] for name in conditions}}
    shares = np.array([np.isin(conditions, own) / len(own) for own in members.values()])
    try:
        sides = _VERSUS.split(_with_symbols(text, list(members)), maxsplit=1)
        formula = " - ".join(f"({side})" for side in sides)
        weights = _evaluate(ast.parse(formula, mode="eval").body, len(members))
    except (SyntaxError, ValueError, ArithmeticError, RecursionError, MemoryError):
        weights = 0.0
    if not isinstance(weights, np.ndarray) or not np.isfinite(weights).all():
        raise InputError(
            f"The contrast {text[:200]!r} is not a sum of the conditions "
            f"({', '.join(conditions)}). Write it like 'B - A' or '(B + C)/2 - A', or give "
            "`pairs` or `any`."
        )
    weights = weights @ shares
    if not weights.any() or abs(weights.sum()) > 1e-9 * np.abs(weights).sum():
        raise InputError(
            f"The contrast {text!r} is no difference between conditions, as its weights must add "
            "up to 0. Write it like 'B - A' or '(B + C)/2 - A'."
        )
    return {name: float(w) for name, w in zip(conditions, weights, strict=True) if w != 0}


def _with_symbols(text: str, conditions: Sequence[str]) -> str:
    """Write condition number 3 as `__3`, since a name may hold any character."""
    numbers = {plain_name(name): number for number, name in enumerate(conditions)}
    longest_first = "|".join(map(re.escape, sorted(numbers, key=len, reverse=True)))

    def symbol(found: re.Match[str]) -> str:
        before, after = found.string[: found.start()].rstrip(), found.string[found.end() :].lstrip()
        # Where a condition is called "2", the 2 of "(a + b)/2" is still a number.
        is_factor = _NUMBER.fullmatch(found[0]) and (before.endswith("/") or after.startswith("*"))
        return found[0] if is_factor else f"__{numbers[found[0]]}"

    plain = plain_name(text).replace("−", "-").replace("–", "-")
    return re.sub(rf"(?<![\w.])(?:{longest_first})(?![\w.])", symbol, plain)


def _evaluate(node: ast.expr, count: int) -> NDArray[np.float64] | float:
    """A number, or a weight for each of `count` conditions."""
    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.Name(id=name) if name.startswith("__"):
            return (np.arange(count) == int(name[2:])).astype(np.float64)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -_evaluate(operand, count)
        case ast.BinOp(left=first, op=operator, right=second):
            left, right = _evaluate(first, count), _evaluate(second, count)
            is_number = isinstance(left, float), isinstance(right, float)
            if isinstance(operator, ast.Add | ast.Sub) and is_number[0] == is_number[1]:
                return left + right if isinstance(operator, ast.Add) else left - right
            if isinstance(operator, ast.Mult) and any(is_number):
                return left * right
            if isinstance(operator, ast.Div) and is_number[1]:
                return left * (1 / right)
    raise ValueError("not linear")
