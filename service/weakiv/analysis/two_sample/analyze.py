"""The whole analysis of a table of variants."""

import numpy as np

from weakiv import __version__
from weakiv.analysis.advice.rules import Findings
from weakiv.analysis.results.inference import curve_rows
from weakiv.analysis.two_sample.advice import cautions, recommend
from weakiv.analysis.two_sample.tables import Tables
from weakiv.analysis.two_sample.variants import Variants
from weakiv.errors import InvalidInput
from weakiv.limits import Budget
from weakiv.schemas.requests import Options
from weakiv.schemas.responses import Analysis, Sample, Settings

_FOR_ROWS = (
    *("weight_matrix", "direct_effect", "control_sets", "pre_periods", "coefficients", "lewis_mertens"),
    *("balance", "compliers", "sensitivity", "first_stage_sign"),
)


def analyze(variants: Variants, options: Options, budget: Budget) -> Analysis:
    for name in [
        *(each for each in _FOR_ROWS if getattr(options, each)),
        *["benchmark"] * (options.benchmark == "ols"),
    ]:
        detail = f"This `options.{name}` applies to rows of data, not to `two_sample`. Remove it."
        raise InvalidInput("conflicting_fields", detail, f"/options/{name}")
    with np.errstate(all="ignore"):
        t = Tables(variants, options, budget)
        inferred = t.inference()
        found = Findings(
            t.first_stage(), t.estimates(), t.strength(), [each.row for each in inferred], t.specification()
        )
        return Analysis(
            version=__version__,
            recommendation=recommend(t, found),
            sample=Sample(
                **dict.fromkeys(("n", "n_singletons", "n_clusters", "residual_dof", "covariance")),
                n_dropped=variants.n_dropped,
                n_instruments=t.s.k,
                n_endogenous=t.s.m,
                outcome=variants.outcome,
                absorbed=[],
                two_sample=True,
            ),
            settings=Settings(**options.model_dump(include=set(Settings.model_fields))),
            first_stage=found.first_stage,
            estimates=found.estimates,
            weak_instrument_tests=found.tests,
            inference=found.inference,
            specification_tests=found.specification,
            instruments=t.instruments(),
            influence=t.influence(),
            points=t.points(),
            curves=curve_rows(t, inferred, found.estimates) if options.curves else [],
            notes=t.all_notes() + cautions(t),
        )
