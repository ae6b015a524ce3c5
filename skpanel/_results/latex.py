"""Text that LaTeX prints as it is written."""

import unicodedata

_ESCAPES = str.maketrans(
    {
        **{char: "\\" + char for char in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # After a row's end these would be read as its options.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
        "\n": " ",
        "\r": " ",
    }
)
_SMALL = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho "
    "sigma tau phi chi psi omega"
)
_CAPITAL = "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"


def _code_point(case: str, letter: str) -> int:
    spelling = letter.replace("mbd", "md")  # Unicode writes "lamda"
    return ord(unicodedata.lookup(f"GREEK {case} LETTER {spelling}"))


# pdflatex stops at these unless they are set as mathematics.
_ESCAPES |= {_code_point("SMALL", name): rf"$\{name}$" for name in _SMALL.split()}
_ESCAPES |= {_code_point("CAPITAL", name): rf"$\{name}$" for name in _CAPITAL.split()}
_ESCAPES |= {0x2212: "$-$", 0x2264: r"$\le$", 0x2265: r"$\ge$"}


def escape_latex(text: str) -> str:
    """Escape the characters that LaTeX would act on or stop at."""
    return text.translate(_ESCAPES)
