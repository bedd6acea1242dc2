"""Controls and instruments that are built from the outcome or from an endogenous regressor."""

from dataclasses import replace

from weakiv.errors import InvalidInput, quote
from weakiv.model.terms import Atom, Roles, Term
from weakiv.notes import Note, warning


def _contains(term: Term, part: Term) -> bool:
    """Whether it reads all that the part reads. So `log(pop)` is a fair control for the outcome `I(y/pop)`."""
    return part.reads <= term.reads


def _instrumented(roles: Roles, term: Term, regressor: Term) -> Roles:
    """The control as a regressor, with the instruments put in the regressor's place as its own instruments."""
    others: tuple[Atom, ...] = tuple(atom for atom in term.atoms if not Term((atom,)).reads & regressor.reads)
    added = [z * Term(others) for z in roles.instruments]
    if not others:
        added = [Term((z.atoms[0].to_the(2),)) for z in roles.instruments if len(z.numerics) == len(z.atoms) == 1]
    return replace(
        roles,
        controls=tuple(each for each in roles.controls if each != term),
        endogenous=(*roles.endogenous, term),
        instruments=tuple(dict.fromkeys((*roles.instruments, *added))),
    )


def check_exogeneity(roles: Roles, where: str, notes: list[Note]) -> None:
    for role, terms in (("control", roles.controls), ("instrument", roles.instruments)):
        for term in terms:
            if _contains(term, roles.outcome):
                detail = (
                    f"The {role} {quote(term)} is built from the outcome {quote(roles.outcome)}, so it holds the error "
                    "and cannot be exogenous. Remove it, or use a lag of the outcome."
                )
                raise InvalidInput("outcome_on_the_right", detail, where)
            for regressor in (each for each in roles.endogenous if _contains(term, each)):
                meant = _instrumented(roles, term, regressor)
                if role == "instrument":
                    meant = replace(roles, instruments=tuple(each for each in terms if each != term))
                cure = f"You probably meant {quote(meant, 400)}." if meant.instruments else "Use another instrument."
                message = (
                    f"The {role} {quote(term)} is built from the endogenous {quote(regressor)}, yet is taken to be "
                    f"exogenous, which biases every result. {cure}"
                )
                notes.append(warning(f"endogenous_{role}", message))
                break
