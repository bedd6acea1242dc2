"""The names and sources of the methods that belong to one design or check, which runs them itself."""

from weakiv.analysis.catalogue.method import Described, Ours

_TWO_SAMPLES = "`model.two_sample`", "two_sample_only"
_DISCONTINUITY = "`model.discontinuity`", "discontinuity_only"
_DEBIASED = "Ye, Shao and Kang 2021"
_CORRECTED = "Calonico, Cattaneo and Titiunik 2014"

DESCRIBED = {
    each.name: each
    for each in (
        Described("estimates", "tsls_corrected", "bias-corrected 2SLS", _CORRECTED, *_DISCONTINUITY),
        Described("estimates", "ivw", "IVW", "Burgess, Butterworth and Thompson 2013", *_TWO_SAMPLES),
        Described("estimates", "divw", "debiased IVW", _DEBIASED, *_TWO_SAMPLES),
        Described("weak_instrument_tests", "divw_condition", "debiased IVW's condition", _DEBIASED, *_TWO_SAMPLES),
        Described(
            "weak_instrument_tests",
            "graded",
            "the small-sample test",
            "Montiel Olea and Pflueger 2013; Bell and McCaffrey 2002",
            ours=Ours("The noncentral F reference is weakiv's own."),
        ),
        Described(
            "inference",
            "by_group",
            "within-group",
            needs="rows, and a model such as `x:C(g) ~ z:C(g)`",
            code="not_stacked",
        ),
        Described(
            "inference",
            "bias_corrected",
            "bias-corrected AR",
            f"Feir, Lemieux and Marmer 2016; {_CORRECTED}",
            *_DISCONTINUITY,
        ),
        Described(
            "inference",
            "divw_score",
            "debiased IVW score",
            _DEBIASED,
            *_TWO_SAMPLES,
            Ours("It takes the most cautious of three variances, a choice that is weakiv's own."),
        ),
        Described("inference", "divw_wald", "debiased IVW Wald", _DEBIASED, *_TWO_SAMPLES),
        Described("specification_tests", "balance", "joint balance", "Goldsmith-Pinkham, Hull and Kolesár 2025"),
        Described("specification_tests", "cochran_q", "Cochran's Q", "Bowden and others 2019", *_TWO_SAMPLES),
        Described("specification_tests", "overdispersion", "pleiotropy's variance", _DEBIASED, *_TWO_SAMPLES),
    )
}
