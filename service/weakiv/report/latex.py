"""The report as a booktabs table, which pdfLaTeX compiles alone or through `\\input`."""

import unicodedata

from weakiv.report.document import FIGURES, Report, Table, marked_up

_SYMBOLS = {
    **{c: "\\" + c for c in "#$%&_{}"},
    **{c: "{" + c + "}" for c in "[]*`"},  # after \\ these would be options, or join a ligature
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "{''}",
    "∞": r"$\infty$",
    "∪": r"$\cup$",
    "²": "$^2$",
    "−": "$-$",
    "’": "'",
    **dict(zip("ßøØæÆœŒłŁı", (f"\\{name}{{}}" for name in "ss o O ae AE oe OE l L i".split()), strict=True)),  # noqa: SIM905
    **{c: "$\\" + unicodedata.name(c).split()[-1].lower() + "$" for c in "αβγδεζηθικμνξπρστυφχψω"},
    **{c: "$\\" + unicodedata.name(c).split()[-1].title() + "$" for c in "ΓΔΘΞΠΣΦΨΩ"},
    "λ": r"$\lambda$",
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)

_LINES_TO_A_PAGE, _SMALL = 48, r"\footnotesize\setlength{\tabcolsep}{3pt}"

# @nodocument is \relax once a document has begun.
_OPENING = r"""% Needs \usepackage{booktabs}. The first and last commands let this file also compile by itself.
\expandafter\ifx\csname @nodocument\endcsname\relax\let\weakivend\relax\else
  \documentclass{article}\usepackage{booktabs}\def\weakivend{\end{document}}\begin{document}\fi"""


def _character(c: str) -> str:
    """pdfLaTeX stops at a character that it has no glyph for, so such a one is written as its code point."""
    if c in _SYMBOLS or c.isascii():
        return _SYMBOLS.get(c, c)
    base, *marks = list(unicodedata.normalize("NFD", c))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"{{[}}U+{ord(c):04X}{{]}}"


def escape(text: str) -> str:
    return "".join(map(_character, text)).replace("--", "-{}-{}")


def _prose(text: str) -> str:
    set_text = marked_up(text, escape, lambda name: rf"\texttt{{{escape(name)}}}")
    return set_text.replace(" '", " `").replace("('", "(`")


def _panel(table: Table) -> list[str]:
    def line(cells: list[str]) -> str:
        return " & ".join(map(escape, cells)) + r" \\"

    width = len(table.header)
    body = [[cell.replace("-", "−") if FIGURES.fullmatch(cell) else cell for cell in row] for row in table.rows]
    return [
        r"\begin{tabular*}{\linewidth}{@{\extracolsep{\fill}}" + ("l" * table.labels).ljust(width, "r") + "@{}}",
        rf"\multicolumn{{{width}}}{{@{{}}l}}{{\emph{{{escape(table.title)}}}}} \\",
        r"\toprule",
        line(table.header),
        r"\midrule",
        *map(line, body),
        r"\bottomrule",
        r"\end{tabular*}\par\medskip",
    ]


def _floats(tables: list[Table]) -> list[str]:
    """A float cannot break across pages, so a long report goes on in another."""
    lines, used = list[str](), 0
    for table in tables:
        if used and used + len(table.rows) + 3 > _LINES_TO_A_PAGE:
            lines, used = [*lines, r"\end{table}\clearpage\begin{table}[htbp]" + _SMALL], 0
        lines, used = lines + _panel(table), used + len(table.rows) + 3
    return lines


def write(report: Report) -> str:
    remarks = " ".join(filter(None, [report.sample, *(table.remark for table in report.tables)]))
    notes = [rf"\item {_prose(note.message)}" for note in report.notes]
    lines = [
        _OPENING,
        r"\begin{table}[htbp]",
        _SMALL,
        rf"\caption{{{report.headline}}}\smallskip",
        *_floats(report.tables),
        _prose(remarks),
        r"\end{table}",
        "",
        _prose(report.summary),
        *[r"\begin{itemize}", *notes, r"\end{itemize}"] * bool(notes),
        "",
        _prose(report.methods),
        r"\weakivend",
    ]
    return "\n".join(lines) + "\n"
