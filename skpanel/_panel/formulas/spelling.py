"""Rewrite what R and formulaic read differently, and refuse what has no meaning."""

import re
from math import comb, prod

MOST_COLUMNS = 3000  # from one term
QUOTED = re.compile(r"`[^`]*`|\"(?:[^\"\\]|\\.)*\"|'(?:[^'\\]|\\.)*'")
_COMPARISON = re.compile(r"[<>]|[=!]=")
_NEGATION = re.compile(r"(?:\s*[~!])+")
_POWER = r"\s*(?:\^|\*\*)\s*"
_MOST_PRODUCTS = 200_000  # that formulaic may try for a power of a sum


def without_quotes(text: str) -> str:
    """Overwrite what is quoted with "_", so that positions stay as they are."""
    return QUOTED.sub(lambda m: "_" * len(m[0]), text)


def blanked(text: str, groups: bool = True) -> str:
    """Overwrite quotes and brackets with "_"; plain parentheses only if ``groups``."""
    chars = list(without_quotes(text))
    hidden = []  # for each open bracket, whether it hides what it holds
    for k, char in enumerate(chars):
        if char in "([{":
            called = k > 0 and (chars[k - 1].isalnum() or chars[k - 1] == "_")
            hidden.append(groups or called or char != "(")
        if any(hidden):
            chars[k] = "_"
        if char in ")]}":
            if not hidden:
                hidden.append(True)
                break
            hidden.pop()
    if hidden:
        raise ValueError(f"The brackets of the formula {text!r} do not pair up.")
    return "".join(chars)


def split(text: str, separators: str) -> list[str]:
    """Cut at the separators that stand outside all quotes and brackets."""
    cuts = [k for k, char in enumerate(blanked(text)) if char in separators]
    spans = zip([-1, *cuts], [*cuts, len(text)], strict=True)
    return [text[start + 1 : end].strip() for start, end in spans]


def for_formulaic(text: str, n_others: int) -> str:
    """Return terms as formulaic must see them; "." stands for ``n_others`` columns."""
    text = _with_powers(_with_nesting(with_comparisons_first(text)))
    _check_no_arithmetic(text)
    _check_powers_of_brackets(text)
    for term in split(text.replace("**", "^"), "+-"):
        if _count_terms(term, n_others) > MOST_COLUMNS and term != ".":
            raise ValueError(
                f"{term:.60} in the formula makes too many terms; the limit is "
                f"{MOST_COLUMNS:,}. Write only the interactions that you need."
            )
    return text


def with_comparisons_first(text: str) -> str:
    """Bracket comparisons beside & | ! or ~, which R reads last and Python first."""
    plain = without_quotes(text)
    if not re.search(r"[&|~]|!(?!=)", plain):
        return text
    text = "".join(
        "~" if hidden == "!" and plain[k + 1 : k + 2] != "=" else char
        for k, (char, hidden) in enumerate(zip(text, plain, strict=True))
    )
    marks = []  # the positions of the new brackets
    starts = [(0, False)]  # by depth: where the operand began, and whether after & or |
    for found in re.finditer(r"[\[\](){},&|]|(?<![<>=!])=(?!=)|$", plain):
        sign = found[0]
        if sign in ("(", "[", "{"):
            starts.append((found.end(), False))
            continue
        start, after_logic = starts[-1]
        logic = sign in ("&", "|")
        operand = text[start : found.start()]
        negation = _NEGATION.match(plain, start, found.start())
        compares = _COMPARISON.search(blanked(operand))
        if negation and (compares or "!" in negation[0]):
            marks += [(negation.end(), "("), (found.start(), ")")]
        elif (logic or after_logic) and compares:
            marks += [(start, "("), (found.start(), ")")]
        starts[-1] = found.end(), logic
        if sign in (")", "]", "}") and len(starts) > 1:
            starts.pop()
    for position, bracket in sorted(marks, reverse=True):
        text = text[:position] + bracket + text[position:]
    return text


def _with_nesting(text: str) -> str:
    """Read a %in% b as a:b, as R does; formulaic would add b itself."""
    for found in reversed(list(re.finditer(r"%in%\s*(\(?)", blanked(text, False)))):
        if found[1]:
            raise ValueError(
                f"In {text!r}, %in% is followed by brackets. Write the interaction "
                "with colons, as in a:b:c."
            )
        text = f"{text[: found.start()]}:{text[found.end() :]}"
    return text


def _with_powers(text: str) -> str:
    """Rewrite the powers so that formulaic reads them as fixest does."""
    # Inside a function, formulaic would read ^ with the precedence of Python's xor.
    marks = zip(text, without_quotes(text), blanked(text, False), strict=True)
    text = "".join(
        "**" if unquoted == "^" and hidden == "_" else char
        for char, unquoted, hidden in marks
    )
    # In fixest x^2 is a square; formulaic would take it for x alone.
    powers = re.finditer(rf"([\w.]+){_POWER}(-?[\d.]+)", blanked(text, False))
    for found in reversed(list(powers)):
        base = text[slice(*found.span(1))]
        start, end = found.span()
        text = f"{text[:start]}I({base}**{found[2]}){text[end:]}"
    return text


def _check_no_arithmetic(text: str) -> None:
    """Refuse numbers among the terms, but for the 0 or 1 that sets the intercept."""
    plain = blanked(text, False)
    without_powers = re.sub(rf"{_POWER}\d+", "", plain)
    numbers = set(re.findall(r"(?<![\w.])[\d.]*\d(?![\w.])", without_powers))
    in_a_power = re.search(rf"[-+]\s*[01]\s*\){_POWER}", plain)  # as (x - 1)^2
    if numbers - {"0", "1"} or in_a_power:
        raise ValueError(
            f"In {text!r:.200} a number stands among the terms, where + - * and ^ "
            "combine terms. For arithmetic, write I(), as in I((x - 5)^2)."
        )


def _check_powers_of_brackets(text: str) -> None:
    """Refuse a power of anything but a sum, whose terms it crosses with each other."""
    plain = blanked(text, False)
    opened = []
    for k, char in enumerate(plain):
        if char == "(":
            opened.append(k)
        if char != ")":
            continue
        start = opened.pop()
        inside = blanked(text[start + 1 : k]).strip()
        is_sum = re.match(r"\.(?!\w)", inside) or ("+" in inside and "-" not in inside)
        if re.match(_POWER, plain[k + 1 :]) and not is_sum:
            raise ValueError(
                f"A power of {text[start : k + 1]} in the formula would cross terms, "
                "as (a + b)^2 does, and not square them. For arithmetic, write I(), "
                f"as in I({text[start : k + 1]}^2)."
            )


def _count_terms(text: str, n_others: int) -> float:
    """Count at least the terms that some text expands to, without expanding it."""
    for signs in ("+-", "/", "*", ":"):
        parts = split(text, signs)
        if len(parts) > 1:
            counts = [_count_terms(part, n_others) for part in dict.fromkeys(parts)]
            if signs == "*":
                return prod(count + 1.0 for count in counts) - 1
            return prod(counts) if signs == ":" else sum(counts)
    base, *powers = split(text, "^")
    if powers and powers[0].isdigit():
        count, order = int(min(_count_terms(base, n_others), 1e6)), int(powers[0])
        if count ** min(order, 64) > _MOST_PRODUCTS and order > 1:
            return float("inf")
        return sum(comb(count, k) for k in range(1, min(order, count) + 1))
    if text.startswith("(") and text.endswith(")") and not blanked(text).strip("_"):
        inside = text[1:-1]
        return _count_terms(inside, n_others) if _pairs_up(inside) else 1.0
    return float(n_others) if text == "." else 1.0


def _pairs_up(text: str) -> bool:
    try:
        blanked(text)
    except ValueError:
        return False
    return True
