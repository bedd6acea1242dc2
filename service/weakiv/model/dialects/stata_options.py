"""The options of a Stata line. One that would change the result and that is not served is refused by name."""

import math
from collections.abc import Callable
from typing import Any

from weakiv.errors import InvalidInput, quote, quote_some
from weakiv.model.dialects.statement import Statement
from weakiv.model.expressions import spelled
from weakiv.model.syntax import effects, stata_terms
from weakiv.model.syntax.cursor import Cursor, Token
from weakiv.notes import info

# Capitals are the shortest abbreviation, as in Stata's manuals.
_ONLY_PRINT_OR_SAVE = """
FIRST FFIRST RF SAVEFirst SAVERF SAVESfirst SAVEFPrefix SAVERFPrefix SAVESFPrefix SFIRST NOHEader NOFOoter NOOUTput
NOID PLUS DEPname EForm NOOMITted VSQUISH NOEMPTYcells BASElevels ALLBASElevels CFORMAT PFORMAT SFORMAT COEFLegend
NOLOG PARTIAL FWL ENDOGtest ORTHOG REDundant TOLerance MAXITerations RESIDuals Verbose POOLsize ACCELeration
""".split()  # noqa: SIM905
_KERNELS = {
    "bartlett": ("bartlett", "bar", "ba", "nwest", "nw"),
    "parzen": ("parzen", "par", "pa", "gallant", "ga"),
    "quadratic_spectral": ("quadraticspectral", "quadratic", "qua", "qs", "qu", "andrews", "an"),
}


def _abbreviates(word: str, option: str) -> bool:
    return option.lower().startswith(word) and len(word) >= sum(not c.islower() for c in option)


class _Options:
    def __init__(self, cursor: Cursor, command: Token, statement: Statement) -> None:
        self.cursor, self.command, self.statement = cursor, command, statement
        self.seen: dict[str, Any] = {}

    def refusal(
        self, token: Token, cure: str = "Remove it, if the result without it is what you want."
    ) -> InvalidInput:
        problem = f"the option {quote(token.text)} would change the result, and is not served. {cure}"
        return self.cursor.error(problem, token, "unsupported_option")

    def flag(self) -> bool:
        return True

    def real(self) -> float:
        with self.cursor.brackets():
            if self.cursor.next.kind != "number" or not math.isfinite(float(self.cursor.next.text)):
                raise self.cursor.error("expected a number.")
            return float(self.cursor.take().text)

    def name(self) -> str:
        with self.cursor.brackets():
            return self.cursor.name()

    def bandwidth(self) -> int | str:
        with self.cursor.brackets():
            return "auto" if self.cursor.accept_word("auto") else self.cursor.whole_number(10**6, 1) - 1

    def _kernel(self) -> str:
        token = self.cursor.take()
        if not (found := [name for name, spellings in _KERNELS.items() if token.text.lower() in spellings]):
            raise self.refusal(token, "The kernels are bartlett, parzen and qs.")
        return found[0]

    def kernel(self) -> str:
        with self.cursor.brackets():
            return self._kernel()

    def _effects(self) -> effects.Effects:
        cursor, found = self.cursor, effects.Effects()
        while not cursor.next.is_symbol(")", ",") or found == effects.Effects():
            if cursor.ahead().is_symbol("="):  # the name to save it under
                cursor.index += 2
            token = cursor.next
            found = found.joined(effects.from_stata_terms(cursor, stata_terms.cross(cursor), token))
            cursor.spend(len(found.levels) + len(found.slopes), 1)
        return effects.Effects(tuple(dict.fromkeys(found.levels)), tuple(dict.fromkeys(found.slopes)))

    def absorb(self) -> effects.Effects:
        with self.cursor.brackets():
            found = self._effects()
            if self.cursor.accept(",") and not self.cursor.accept_word("savefe", "save", "resid"):
                raise self.refusal(self.cursor.next)
        return found

    def _clusters(self) -> list[str]:
        token = self.cursor.next
        return ["^".join(map(spelled, each)) for each in effects.clusters(self.cursor, self._effects(), token)]

    def cluster(self) -> list[str]:
        with self.cursor.brackets():
            return self._clusters()

    def vce(self) -> None:
        cursor = self.cursor
        with cursor.brackets():
            token = cursor.take()
            if _abbreviates(token.text, "Robust"):
                self.seen["robust"] = True
            elif _abbreviates(token.text, "CLuster"):
                self.seen["cluster"] = self._clusters()
            elif _abbreviates(token.text, "UNadjusted") or token.text == "ols":
                self.seen["iid"] = True
            elif token.text == "hac":
                self.seen |= {"robust": True, "kernel": self._kernel()}
                if cursor.next.is_symbol(")"):
                    raise cursor.error("give the number of lags, or `opt`.")
                self.seen["bw"] = "auto" if cursor.accept_word("opt") else cursor.whole_number(10**6)
            else:
                raise self.refusal(token, "There are unadjusted, robust, cluster and hac.")

    def skip(self) -> None:
        depth = 0
        while depth or (self.cursor.next.is_symbol("(") and self.cursor.next.is_attached):
            if (token := self.cursor.take()).kind == "end":
                raise self.cursor.error("expected `)`.")
            depth += token.is_symbol("(") - token.is_symbol(")")

    def read(self) -> None:
        flags = "Robust SMall LIML GMM2S CUE NOCONStant NOCons FE KEEPSINgletons".split()  # noqa: SIM905
        readers: dict[str, Callable[[], Any]] = dict.fromkeys(flags, self.flag)
        readers |= {"CLuster": self.cluster, "VCE": self.vce, "BW": self.bandwidth, "DKRAAY": self.bandwidth}
        readers |= {"KERNEL": self.kernel, "Absorb": self.absorb, "FULLer": self.real, "Level": self.real}
        readers |= {"Ivar": self.name, "Tvar": self.name}
        cursor, ignored = self.cursor, []
        has_options = cursor.accept(",")
        while has_options and cursor.next.kind == "name":
            token = cursor.take()
            if option := next((name for name in readers if _abbreviates(token.text, name)), None):
                self.seen[option.lower()] = readers[option]()
            elif any(_abbreviates(token.text, name) for name in _ONLY_PRINT_OR_SAVE):
                ignored.append(token.text)
                self.skip()
            else:
                raise self.refusal(token)
        if ignored:
            message = f"These options change no estimate, and were passed over: {quote_some(ignored)}."
            cursor.notes.append(info("options_passed_over", message))

    def covariance(self) -> dict[str, Any]:
        seen, command = self.seen, self.command
        is_robust = seen.get("robust") or self.statement.model.get("weight_type") == "probability"
        kernel = {"kernel": seen["kernel"]} if "kernel" in seen else {}
        if "dkraay" in seen:
            return {"type": "driscoll_kraay", "lags": seen["dkraay"], **kernel}
        if "bw" in seen or kernel:
            if "cluster" in seen:
                raise self.refusal(
                    command._replace(text="bw() with cluster()"), "For Driscoll-Kraay errors use dkraay()."
                )
            if not is_robust or "bw" not in seen:
                raise self.refusal(command._replace(text="bw() without robust"), "Give both `bw()` and `robust`.")
            return {"type": "hac", "lags": seen["bw"], **kernel}
        if "cluster" in seen:
            return {"type": "cluster", "by": seen["cluster"]}
        return {"type": "robust"} if is_robust else {"type": "iid"} if seen.get("iid") else {}


def apply(cursor: Cursor, command: Token, statement: Statement) -> None:
    options = _Options(cursor, command, statement)
    options.read()
    seen = options.seen
    statement.covariance = options.covariance() | ({"small_sample": True} if "small" in seen else {})
    # ivreghdfe turns `small` on, and GMM in ivregress is robust. Stata's F statistics always have the factor.
    is_small = "small" in seen or (command.text == "ivreghdfe" and "absorb" in seen)
    statement.usual_covariance = {
        "type": "robust" if statement.estimator == "gmm2s" else "iid",
        "small_sample": is_small,
        "small_sample_tests": True,
    }
    if statement.estimator == "gmm2s":
        message = (
            "The two-step GMM standard error is ivreg2's, from the first step's residuals; ivregress's differs a "
            "little."
        )
        cursor.notes.append(info("gmm_convention", message))
    statement.effects = seen.get("absorb", effects.Effects())
    statement.intercept = False if "noconstant" in seen or "nocons" in seen else None
    statement.estimator = next(
        (name for name in ("fuller", "liml", "cue", "gmm2s") if name in seen), statement.estimator
    )
    statement.options = {"fuller_alpha": seen["fuller"]} if "fuller" in seen else {}
    statement.options |= {"alpha": round(1 - seen["level"] / 100, 10)} if "level" in seen else {}
    statement.model |= {field: seen[name] for name, field in (("ivar", "panel"), ("tvar", "time")) if name in seen}
    statement.model |= {"drop_singletons": False} if "keepsingletons" in seen else {}
    statement.absorbs_panel = "fe" in seen
    if statement.absorbs_panel != (command.text == "xtivreg2"):
        raise cursor.error(
            "xtivreg2, and only it, takes the option `fe`. For `fd`, write D. before each variable.", command
        )
