"""Terms as R and patsy write them. Stata's prefixes and a trailing * are welcome among them.

sum     = product {"+" product}      and 0, 1 or - 1 among the controls
product = cross {"*" cross}          a*b is a + b + a:b
cross   = power {":" power}
power   = primary [("^" | "**") number]
primary = name | "(" sum ")" | C(), i(), factor(), poly() | a function of an expression
"""

from weakiv.errors import quote
from weakiv.model.expressions import COMPARISONS, centred
from weakiv.model.syntax import arithmetic, lists, stata_terms
from weakiv.model.syntax.cursor import MOST_DEPTH, Cursor, Token
from weakiv.model.terms import FIRST_LEVEL, Atom, Term
from weakiv.tables.table import label

_CATEGORICAL = ("C", "i", "factor", "as.factor", "relevel")
_TRUE = ("TRUE", "T", "True")


def _alone(atom: Atom) -> Term:
    return Term((atom,))


class Terms:
    def __init__(self, cursor: Cursor, reads_factors: bool = True) -> None:
        self._cursor, self.reads_factors = cursor, reads_factors
        self.intercept: bool | None = None
        self.polynomials: dict[Atom, Atom] = {}
        """Each of poly()'s centred powers, and the plain one."""
        self.powers: list[Atom] = []
        """The bases of those that were written with `^`, which most of R's programs read otherwise."""

    def _atom(self, terms: list[Term], token: Token, use: str) -> Atom:
        if len(terms) > 1 or len(terms[0].atoms) > 1 or terms[0].categories:
            raise self._cursor.error(f"{use} takes one numeric column.", token)
        return terms[0].atoms[0]

    def _is_logical(self, atom: Atom) -> bool:
        return atom.expression.is_condition if atom.expression else self._cursor.table.is_logical(atom.column)

    def _keyword(self, *names: str) -> bool:
        found = self._cursor.ahead().is_symbol("=") and self._cursor.accept_word(*names)
        return found and self._cursor.accept("=")

    def _level(self) -> str:
        cursor = self._cursor
        sign = "-" * cursor.accept("-")
        if cursor.next.kind not in ("number", "text") and cursor.next.text not in ("TRUE", "FALSE"):
            raise cursor.error("expected one level: a number, or text in quotes.")
        text = cursor.take().text
        return label(sign + {"TRUE": "1", "FALSE": "0"}.get(text, text))

    def _categorical(self, function: str) -> list[Term]:
        cursor = self._cursor
        if cursor.next.text in _CATEGORICAL and cursor.ahead().is_symbol("("):
            atom = self._primary()[0].atoms[0]
        else:
            atom = Atom.of(arithmetic.single(cursor), categorical=True)
        slopes: list[Term] = []
        while cursor.accept(","):
            if function == "C" and cursor.accept_word("Treatment"):
                with cursor.brackets():
                    self._keyword("reference")
                    atom = atom if cursor.next.is_symbol(")") else atom._replace(base=self._level())
            elif function in ("i", "relevel") and (self._keyword("ref") or cursor.next.kind in ("number", "text")):
                if function == "relevel":
                    atom = atom._replace(base=self._level())
                elif not cursor.accept_word("FALSE", "F"):
                    atom = atom._replace(without=FIRST_LEVEL if cursor.accept_word(*_TRUE) else self._level())
            elif function == "i" and not slopes and (self._keyword("var") or not cursor.ahead().is_symbol("=")):
                token, slopes = cursor.next, self._power()
                if cursor.is_r_call and any(self._is_logical(own) for term in slopes for own in term.atoms):
                    raise cursor.error(
                        "fixest takes a logical there for a factor. Write as.numeric() around it.", token
                    )
            else:
                raise cursor.error(
                    f"{quote(cursor.next.text)} is no argument of {function}() here. Only a base level is."
                )
        return lists.interact(cursor, [_alone(atom)], slopes) if slopes else [_alone(atom)]

    def _polynomial(self) -> list[Term]:
        """Centred powers, which span what R's orthogonal ones do."""
        cursor, atom = self._cursor, Atom.of(arithmetic.single(self._cursor))
        cursor.expect(",", "poly() needs a degree.")
        self._keyword("degree")
        degree = cursor.whole_number(MOST_DEPTH, 1)
        is_raw = cursor.accept(",") and self._keyword("raw") and cursor.take().text in _TRUE
        powers = [atom.to_the(power) for power in range(1, degree + 1)]
        own = {Atom.of(centred(each.source)): each for each in ([] if is_raw else powers)}
        self.polynomials |= own
        return list(map(_alone, own or powers))

    def _ends_a_term(self, token: Token) -> bool:
        return token.kind == "end" or token.is_symbol("+", "|", ")", "]", "~", ":", ",")

    def _holds_a_comparison(self) -> bool:
        """Directly inside the bracket that opens here, as in `(z > 0)`."""
        depth, i = 1, 0
        while depth and (token := self._cursor.ahead(i := i + 1)).kind != "end":
            if depth == 1 and token.is_symbol(*COMPARISONS, "&", "!"):
                return True
            depth += token.is_symbol("(") - token.is_symbol(")")
        self._cursor.spend(0, i // 10)
        return False

    def _primary(self) -> list[Term]:
        cursor, token = self._cursor, self._cursor.next
        is_stata = stata_terms.is_prefixed(cursor) and not cursor.table.has(token.text)
        if is_stata or cursor.ahead().is_symbol("#", "##"):
            return stata_terms.cross(cursor)
        if token.is_symbol("(") and self._holds_a_comparison():
            with cursor.brackets():
                return [_alone(Atom.of(arithmetic.single(cursor)))]
        if token.is_symbol("("):
            with cursor.brackets(advice="Arithmetic and comparisons go inside I()."):
                return self.sum()
        if token.kind == "name" and cursor.ahead().is_symbol("("):
            if token.text not in (*_CATEGORICAL, "poly"):
                return [_alone(Atom.of(each)) for each in arithmetic.expanded(cursor, arithmetic.call(cursor), token)]
            cursor.take()
            with cursor.brackets():
                return self._polynomial() if token.text == "poly" else self._categorical(token.text)
        if (
            token.kind == "name"
            and cursor.ahead().is_symbol("*")
            and self._ends_a_term(cursor.ahead(2))
            and cursor.ahead().is_attached
        ):
            return [_alone(Atom(name)) for name in stata_terms.columns(cursor, cursor.take().text, token)]
        if token.kind in ("name", "quoted") and token.text in cursor.table.matrices:
            return [_alone(Atom(name)) for name in cursor.table.matrices[cursor.take().text]]
        return self._column()

    def _column(self) -> list[Term]:
        """A factor means its dummies. In a whole call, so does text."""
        cursor = self._cursor
        name = cursor.name()
        is_factor = cursor.table.levels(name) is not None or (cursor.is_r_call and cursor.table.is_text(name))
        return [_alone(Atom(name, categorical=is_factor and self.reads_factors))]

    def _power(self) -> list[Term]:
        cursor, start = self._cursor, self._cursor.next
        terms = self._primary()
        if not cursor.accept("^", "**"):
            return terms
        if len(terms) > 1 and start.is_symbol("("):  # (a + b)^2 is every interaction up to that order
            crossed = terms
            for _ in range(cursor.whole_number(MOST_DEPTH, 1) - 1):
                crossed = lists.factorial(cursor, crossed, terms)
            return crossed
        atom, sign = self._atom(terms, start, "a power"), -1 if cursor.accept("-") else 1
        if cursor.next.kind != "number" or not 0 < float(cursor.next.text) <= 100:
            raise cursor.error("expected a power up to 100. `a^b` joins absorbed effects; elsewhere write `C(a):C(b)`.")
        self.powers.append(atom)
        return [_alone(atom.to_the(sign * float(cursor.take().text)))]

    def _cross(self) -> list[Term]:
        terms = self._power()
        while self._cursor.accept(":"):
            terms = lists.interact(self._cursor, terms, self._power())
        return terms

    def product(self) -> list[Term]:
        cursor = self._cursor
        is_bare = cursor.next.kind == "name" and cursor.ahead().is_symbol("+")  # as most terms are
        if is_bare and cursor.table.has(cursor.next.text) and cursor.next.text not in cursor.table.matrices:
            return self._column()
        terms = self._cross()
        while self._cursor.accept("*"):
            terms = lists.factorial(self._cursor, terms, self._cross())
        return terms

    def takes_intercept(self, minus: bool) -> bool:
        token = self._cursor.next
        if found := token.kind == "number" and token.text in (("1",) if minus else ("0", "1")):
            self.intercept = self._cursor.take().text == "1" and not minus
        return found

    def refuse_minus(self) -> None:
        problem = (
            "`a - b` could remove the term b, as in R, or be the range of columns from a to b, as in Stata. List the "
            "terms that you want; a difference is I(a - b). Only the intercept can be removed, by `- 1` "
            "among the controls."
        )
        raise self._cursor.error(problem)

    def sum(self, with_intercept: bool = False) -> list[Term]:
        cursor, terms = self._cursor, list[Term]()
        minus = cursor.accept("-")
        while True:
            if not (with_intercept and self.takes_intercept(minus)):
                if minus:
                    self.refuse_minus()
                terms += self.product()
            cursor.spend(len(terms), 1)
            minus = cursor.accept("-")
            if not (minus or cursor.accept("+")):
                return lists.distinct(terms)

    def outcomes(self) -> list[Term]:
        """One; several in c() or sw(); or one for each period of a range."""
        reads_factors, self.reads_factors = self.reads_factors, False
        found, self.reads_factors = self._outcomes(), reads_factors
        return found

    def _outcomes(self) -> list[Term]:
        cursor, start = self._cursor, self._cursor.next
        if not (cursor.ahead().is_symbol("(") and cursor.accept_word("c", "sw", "cbind")):
            found = self.product()
            if cursor.next.is_symbol("+") or (len(found) > 1 and (start.is_symbol("(") or len(found[-1].atoms) > 1)):
                raise cursor.error("a formula has one outcome. For several, write c(y1, y2).", start)
            return found
        with cursor.brackets():
            found = self.product()
            while cursor.accept(","):
                found += self.product()
                cursor.spend(len(found), 1)
        return lists.distinct(found)
