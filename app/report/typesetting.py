"""Text, numbers and parameters' symbols in LaTeX, Markdown and HTML. A user's text stays text in each."""

import html
import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from functools import reduce
from operator import or_

from abmfit.report.sections import harmless

_DIGITS = r"[-+]?\d[\d,]*(?:\.\d+)?"
_NUMBER = rf"{_DIGITS}(?:e[-+]\d+)?%?"
_ONE_NUMBER = re.compile(rf"(?:[<>] )?{_NUMBER}|undefined|")
_FIGURES = re.compile(rf"(?:[<>] |!= )?[(\[]?{_NUMBER}(?:(?: to | ± |, ){_NUMBER})?[)\]]?†?")
_AROUND_THE_POINT = re.compile(r"((?:[<>] |\()?[-+]?\d[\d,]*)((?:\.\d+)?[%)†]?)")
_POWER = re.compile(r"e([-+]\d+)")
_MINUS, _MINUS_IN_A_NUMBER = "\N{MINUS SIGN}", re.compile(r"(?<!e)-")
_NARROW = ".,()† "
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

_NAMES_OF_LETTERS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_GREEK = dict(zip(_NAMES_OF_LETTERS.split(), "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", strict=True))
_SYMBOL = re.compile(
    rf"({'|'.join(_GREEK)}|[A-Za-z{''.join(_GREEK.values())}])(?:_?(\d+)|_([A-Za-z\d]{{1,5}})|\[(\d+)\]|_)?"
)
_FORMULA = re.compile(r"(\$[^$]+\$)")


def is_number(cell: str) -> bool:
    """Whether a cell belongs in a column of numbers. An empty one does."""
    return bool(_ONE_NUMBER.fullmatch(cell))


def with_minus_signs(prose: str) -> str:
    return re.sub(r"(?<=[\s(])-(?=\d)", _MINUS, prose)


def paddings(cells: Sequence[str]) -> list[tuple[str, str]]:
    """For each cell, the characters to leave room for on its left and right, so that decimal points align."""
    found = [_AROUND_THE_POINT.fullmatch(re.sub(r"\d", "0", cell)) for cell in cells]

    def lacking(side: int) -> list[str]:
        counts = [Counter(each[side]) if each else None for each in found]
        widest = reduce(or_, filter(None, counts), Counter[str]())
        return ["" if it is None else "".join(sorted((widest - it).elements())) for it in counts]

    return list(zip(lacking(1), lacking(2), strict=True))


def centred_paddings(cells: Sequence[str]) -> list[tuple[str, str]]:
    """The same for a centred column, where equal room on both sides can be left out."""
    found = []
    for left, right in paddings(cells):
        before, after = Counter(left), Counter(right.replace(")", "("))
        found.append(("".join((before - after).elements()), "".join((after - before).elements())))
    return found


class Markup(ABC):
    """How one format spells the things in a table."""

    @abstractmethod
    def escaped(self, line: str) -> str:
        """One line of text, with nothing in it that the format would act on."""

    @abstractmethod
    def room(self, characters: str) -> str:
        """Blank space as wide as these characters."""

    def subscripted(self, letter: str, subscript: str) -> str:
        return f"<i>{letter}</i>" + (f"<sub>{subscript}</sub>" if subscript else "")

    def starred(self, letter: str) -> str:
        return self.subscripted(letter, "") + self.escaped("*")

    def power_of_ten(self, power: int) -> str:
        return "10" + str(power).translate(_SUPERSCRIPTS)

    def formula(self, latex: str) -> str:
        return latex.replace("<", r"\lt ").replace(">", r"\gt ").replace("|", r"\vert ")

    def text(self, text: str) -> str:
        return self.escaped(" ".join(harmless(text).split()))

    def figures(self, cell: str) -> str:
        """A number, an interval or a test, with real minus signs and powers of ten."""
        spelt = _MINUS_IN_A_NUMBER.sub(_MINUS, cell).replace("!=", "≠")
        return _POWER.sub(lambda it: f" × {self.power_of_ten(int(it[1]))}", self.escaped(spelt))

    def cell(self, cell: str, padding: tuple[str, str] = ("", "")) -> str:
        left, right = (self.room(each) if each else "" for each in padding)
        return left + (self.figures(cell) if _FIGURES.fullmatch(cell) else self.text(cell)) + right

    def name(self, name: str, *, has_formulas: bool = False) -> str:
        """A parameter's name. One such as `sigma_f`, `beta[0]` or `k` becomes its symbol."""
        if symbol := _SYMBOL.fullmatch(name):
            letter, *subscripts = symbol.groups("")
            letter, subscript = _GREEK.get(letter, letter), "".join(subscripts)
            return (
                self.starred(letter) if subscript == "star" else self.subscripted(letter, subscript)
            )
        if not has_formulas:
            return self.text(name)
        pieces = _FORMULA.split(" ".join(harmless(name).split()))
        return "".join(
            self.formula(piece) if place % 2 else self.escaped(piece)
            for place, piece in enumerate(pieces)
        )


class Latex(Markup):
    """It needs no package, and Greek letters compile under pdfLaTeX too."""

    _COMMANDS = {letter: f"\\{name}" for name, letter in _GREEK.items()}
    _ESCAPES = str.maketrans(
        {
            # In braces, `[` and `*` cannot be taken for options of the `\\` before them.
            **{sign: f"{{{sign}}}" for sign in "[]*"},
            **{sign: f"\\{sign}" for sign in "#$%&_{}"},
            **{letter: f"${command}$" for letter, command in _COMMANDS.items()},
            "\\": r"\textbackslash{}",
            "^": r"\textasciicircum{}",
            "~": r"\textasciitilde{}",
            "<": "$<$",
            ">": "$>$",
            "|": r"\textbar{}",
            "`": r"\textasciigrave{}",
            "±": r"$\pm$",
            "≠": r"$\neq$",
            "²": "$^2$",
            "†": r"$^\dagger$",
            "—": "---",
            _MINUS: "$-$",
        }
    )

    def escaped(self, line: str) -> str:
        return line.translate(self._ESCAPES)

    def room(self, characters: str) -> str:
        return rf"\phantom{{{self.figures(characters)}}}"

    def subscripted(self, letter: str, subscript: str) -> str:
        below = rf"\mathrm{{{subscript}}}" if subscript[1:] and subscript.isalpha() else subscript
        return f"${self._COMMANDS.get(letter, letter)}" + (f"_{{{below}}}$" if below else "$")

    def starred(self, letter: str) -> str:
        return f"${self._COMMANDS.get(letter, letter)}^*$"

    def power_of_ten(self, power: int) -> str:
        return f"$10^{{{power}}}$"

    def figures(self, cell: str) -> str:
        return super().figures(cell).replace(" × $", r"$\,\times\,")

    def formula(self, latex: str) -> str:
        return latex


class Markdown(Markup):
    _SIGNS = re.compile(r"[\\`*\[\]|#~$@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")
    _STARTS_A_BLOCK = re.compile(r"^(\d*)([-+=.)])(?=[-=\s]|$)")

    def escaped(self, line: str) -> str:
        escaped = html.escape(self._SIGNS.sub(r"\\\g<0>", line), quote=False)
        return self._STARTS_A_BLOCK.sub(r"\1\\\2", escaped)

    def figures(self, cell: str) -> str:
        return super().figures(cell).replace("\\", "")  # an interval alone makes no link

    def room(self, characters: str) -> str:
        return "".join("&puncsp;" if each in _NARROW else "&numsp;" for each in characters)


class Html(Markup):
    def escaped(self, line: str) -> str:
        return html.escape(line)

    def room(self, characters: str) -> str:
        width = sum(0.5 if each in _NARROW else 1 for each in characters)
        return f'<span style="display: inline-block; width: {width:g}ch"></span>'

    def figures(self, cell: str) -> str:
        """An interval may wrap before its second number, and nowhere else."""
        spelt = super().figures(cell).replace(" ", "\N{NO-BREAK SPACE}")
        return re.sub(r"\N{NO-BREAK SPACE}(?=to|±)", " ", spelt)

    def formula(self, latex: str) -> str:
        return html.escape(latex)


class Plain(Markup):
    """For a terminal, where every character is equally wide."""

    def escaped(self, line: str) -> str:
        return line

    def room(self, characters: str) -> str:
        return " " * len(characters)

    def subscripted(self, letter: str, subscript: str) -> str:
        return f"{letter}_{subscript}" if subscript else letter

    def figures(self, cell: str) -> str:
        return cell

    def formula(self, latex: str) -> str:
        return latex


LATEX, MARKDOWN, HTML, PLAIN = Latex(), Markdown(), Html(), Plain()
