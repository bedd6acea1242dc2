"""Reading back a formula that `Roles` wrote, with no table at hand."""

from itertools import pairwise

from weakiv.model.syntax.cursor import tokens_of


def controls_of(formula: str) -> dict[str, bool]:
    """Each control's name, and whether it is dummies. Those are named up to their first category, as `w:state`."""
    controls, depth, start, category = dict[str, bool](), 0, None, list[int]()
    for before, token in pairwise(tokens_of(formula)):
        if not depth and token.is_symbol("(") and before.text in ("C", "i") and not category:
            category = [before.position, token.position + 1]
        elif depth == 1 and token.is_symbol(",", ")") and len(category) == 2:
            category.append(token.position)
        depth += token.is_symbol("(") - token.is_symbol(")")
        if depth or not token.is_symbol("~", "+", "|"):
            continue
        if start is not None:
            call, opened, closed = category if len(category) == 3 else (token.position, 0, 0)
            controls[(formula[start:call] + formula[opened:closed]).replace("`", "").strip()] = bool(category)
        if token.is_symbol("|"):
            break
        start, category = token.position + 1, []
    return {name: is_dummies for name, is_dummies in controls.items() if name not in ("0", "1")}
