"""How numbers and confidence sets are written for people."""

import math

from weakiv.schemas.rows import InferenceRow


def listed(items: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(items[:-1]), items[-1])))


def number(value: float, digits: int = 3) -> str:
    """At least `digits` significant digits, without an exponent where that reads well."""
    if value == 0 or not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{digits}g}"
    return f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


def f_figure(value: float, decimals: int = 2) -> str:
    """An F statistic or its critical value, as papers print them."""
    return f"{value:,.{decimals}f}" if 0.1 <= value < 1e9 else number(value, decimals)


def distinct_digits(values: list[float], least: int = 3) -> int:
    """Enough digits to tell these numbers apart."""
    return next((d for d in range(least, 12) if len({number(v, d) for v in values}) == len(set(values))), 12)


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def finite_ends(row: InferenceRow) -> list[float]:
    return [end for piece in row.intervals or () for end in (piece.lower, piece.upper) if end is not None]


def _joined(row: InferenceRow) -> tuple[list[tuple[float | None, float | None]], bool]:
    """A bootstrap's p-value moves in steps, which can fray the ends of its set. Narrow gaps are closed, in words."""
    pieces, ends = [(piece.lower, piece.upper) for piece in row.intervals or ()], finite_ends(row)
    if not row.method.startswith("wild") or len(pieces) < 2:
        return pieces, False
    joined, narrow = pieces[:1], 0.05 * (max(ends) - min(ends))
    for lower, upper in pieces[1:]:
        if (lower or 0) - (joined[-1][1] or 0) < narrow:
            joined[-1] = joined[-1][0], upper
        else:
            joined.append((lower, upper))
    return joined, len(joined) < len(pieces)


def set_in_words(row: InferenceRow) -> str:
    """Such as "anything below -2.1 or above 0.4"."""
    if row.shape in ("empty", "real_line"):
        return "empty" if row.shape == "empty" else "the whole real line"
    pieces, joined = _joined(row)
    digits, parts = distinct_digits([end for piece in pieces for end in piece if end is not None]), []
    for piece in pieces:
        lower, upper = (None if end is None else number(end, digits) for end in piece)
        parts.append(
            f"below {upper}" if lower is None else f"above {lower}" if upper is None else f"from {lower} to {upper}"
        )
    words = "the whole real line" if pieces == [(None, None)] else "anything " + " or ".join(parts)
    return words + ", but for slivers" * joined
