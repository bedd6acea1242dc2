"""Write the generated studies that the manual analyses. The true coefficient is 1 unless a page says otherwise.

python examples/make_studies.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np
import polars as pl


def judges(rng: np.random.Generator) -> pl.DataFrame:
    """Each day's cases in a court go to one of its ten judges. Detention adds 0.2 to the chance of conviction."""
    day = np.repeat(np.arange(2400), 5)
    judge = np.append(rng.integers(0, 80, 2398), [80, 81])[day]
    risk = (rng.normal(size=len(day)) + 0.5 * rng.normal(size=2400)[day]) / 1.118
    priors = rng.poisson(1, len(day))
    detained = 0.4 * rng.normal(size=82)[judge] + 0.2 * priors + risk > 0.5
    convicted = rng.random(len(day)) < 0.35 + 0.2 * detained + 0.2 * np.tanh(risk)
    columns = {"convicted": convicted * 1, "detained": detained * 1, "priors": priors}
    return pl.DataFrame(columns | {"judge": judge, "court": judge % 8, "year": 2015 + day // 400, "docket": day})


STUDIES = {"judges": judges}


def write(folder: Path) -> None:
    for name, study in STUDIES.items():
        study(np.random.default_rng(1)).write_csv(folder / f"{name}.csv", float_precision=5)


if __name__ == "__main__":
    write(Path(sys.argv[1]))
