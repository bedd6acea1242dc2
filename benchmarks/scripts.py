"""The slowest that reading a script gets: `python -m benchmarks.scripts`. Every text is as long as a request allows.

Each is a few pieces of Stata or R, drawn with a seed and repeated. The floor is a real-looking do-file of that length.
"""

import random
import resource
import time
from contextlib import suppress

import numpy as np

from weakiv.errors import WeakIVError
from weakiv.limits import Budget, Limits
from weakiv.model import scripts
from weakiv.tables.columns import table_of

PIECES = [
    *"{}()[]`'\"$;,~=#\n :-*", "ivreg2 y w (x = z)\n", "m <- feols(y ~ w | x ~ z, d)\n", "summary(m, ~g)\n",
    "gen a = w\n", "replace w = w + 1\n", "keep if w > 0\n", "d <- filter(d, w > 0)\n", "d$a <- 1\n", "#delimit ;\n",
    "/*", "///", "qui ", "forv i = 1/999 {\n", "}\n", "if (a) ", "else ", "global c $c$c w\n", " %>% f()",
    "function(x)", "<-", "f(", "program p\n", "tab g, gen(d)\n", "xi i.g\n", "csw(w, z)", "drop v*\n", "recode v* ",
    "xtset g\n", "w ", "eststo ", "ivreg2 ", "use ", "do a\n",
]  # fmt: skip
ENDS = "ivreg2 y w (x = z)\n", "feols(y ~ w | x ~ z, d)\n"


def seconds(text: str, data: dict[str, np.ndarray]) -> float:
    budget = Budget(Limits())
    table, start = table_of(data, budget), time.process_time()
    with suppress(WeakIVError):
        scripts.lines(text, table, budget)
    return time.process_time() - start


def main() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30, 4 * 2**30))
    resource.setrlimit(resource.RLIMIT_CPU, (600, 600))
    rng, chooser, length = np.random.default_rng(0), random.Random(0), Limits.max_formula_length - 100
    data = {name: rng.normal(size=200) for name in (*"yxzw", *(f"v{i}" for i in range(300)))} | {
        "g": np.arange(200) % 50
    }
    usual = '* Table 1\nlabel variable w "A control"\nsummarize y x z w if g > 1, detail\n' * 3 + ENDS[0]
    floor, found = seconds(usual * (length // len(usual)), data), []
    for i in range(150):
        part = "".join(chooser.choices(PIECES, k=chooser.randint(1, 3)))
        text = ENDS[i % 2] + chooser.choice(PIECES) + part * (length // len(part)) + "\n" + ENDS[i % 2]
        found.append((seconds(text, data), text[len(ENDS[i % 2]) :][:60]))
    print(f"A plain do-file takes {floor:.2f} s. The slowest of {len(found)}:")
    for taken, start in sorted(found, reverse=True)[:5]:
        print(f"{taken:.2f} s, {taken / floor:.1f} times that: {start!r}")


if __name__ == "__main__":
    main()
