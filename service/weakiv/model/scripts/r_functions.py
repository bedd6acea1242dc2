"""What is known of R's functions that are not followed, and of those that set a covariance after the fit."""

import re

from weakiv.model.scripts.r_text import Call

ESTIMATORS = ("feols", "ivreg", "felm", "iv_robust", "weakiv")
OTHER_ESTIMATORS = ("tsls", "ivmodel", "ivmodelFormula", "ivreg.fit", "ivprobit", "rdrobust", "update")
HARMLESS = frozenset(
    """
    library require requireNamespace p_load install.packages suppressMessages suppressWarnings
    suppressPackageStartupMessages options set.seed setwd getwd dir.create sessionInfo gc invisible stopifnot
    setFixest_dict setFixest_etable setFixest_notes setFixest_nthreads setFixest_coefplot theme_set

    print cat message summary str head tail glimpse View names colnames dim nrow ncol length class table xtabs mean sd
    var cor median quantile sum min max range round sqrt diag c list cbind rbind data.frame paste paste0 sprintf t.test
    filter subset select mutate arrange group_by summarise summarize count kable datasummary skim

    etable esttable esttex modelsummary msummary stargazer screenreg texreg htmlreg huxreg tab_model xtable coef
    coefficients coeftable se confint tidy glance coeftest fitstat nobs vcov wald waldtest linearHypothesis anova
    vcovHC sandwich lm lm_robust glm plm feglm fepois

    plot hist lines points abline legend par iplot coefplot modelplot ggplot ggsave pdf png dev.off sink writeLines
    write.csv write_csv write.table write_dta fwrite saveRDS save
    """.split()  # noqa: SIM905
)
"""They only print, plot or save, or fit a model without instruments."""
REACHES_OUT = re.compile(
    r"<<-|->>|:=|%<>%|(?<![\w.])(?:assign|eval|source|attach|load|list2env|set(?!\.seed|wd|diff|Names|DT\(\s*[\w.]+\s*\)|Fixest_(?:dict|etable|n|coef))\w*)\s*\("
)
"""What changes an object other than the one that is assigned."""

_COVARIANCE_FUNCTION = re.compile(
    r"vcov.+|sandwich|NeweyWest|kernHAC|coef_test|conf_int|(cluster\.robust|robust)\.se|conley\w*"
)
_COVARIANCE_ARGUMENT = re.compile(r"\.?vcov.*|cluster.*|se|se_type|se\.type|ssc|robust|override\.se")
_TAKES_IT_SECOND = ("summary", "coeftest", "coefci", "coeftable", "se", "vcov")
_OF_FIXEST = (*_TAKES_IT_SECOND, "etable", "esttable", "esttex", "print", "confint", "tidy", "modelsummary", "msummary")
_SANDWICH = re.compile(r"""(?:sandwich::)?(?:(sandwich)(?:\([\w.]+\))?|vcovHC\([\w.]+,(?:type=)?["'](HC[01])["']\))""")


def covariance_set_by(call: Call) -> list[tuple[str, str]] | None:
    """The arguments by which a call on fitted models sets their covariance. None if it sets none."""
    if _COVARIANCE_FUNCTION.fullmatch(call.function):
        return [("vcov", str(call._replace(arguments=[(None, "m"), *call.arguments[1:]])))]
    found = [(name, value) for name, value in call.arguments if name and _COVARIANCE_ARGUMENT.fullmatch(name)]
    if call.function in _TAKES_IT_SECOND:
        found += [("vcov", value) for value in call.unnamed[1:]]
    found = [(name, value) for name, value in found if value != "NULL"]
    if len(found) == 1 and found[0][1].endswith("vcovHC") and (kind := call.named("type")):
        return [("vcov", f"vcovHC(m, type = {kind})")]
    return found or None


def as_argument(estimator: str, function: str, arguments: list[tuple[str, str]]) -> str | None:
    """The same covariance as an argument of feols, if that is one that is followed."""
    if len(arguments) > 1:
        return None
    name, value = arguments[0]
    if estimator == "feols" and function in _OF_FIXEST and name in ("vcov", "cluster", "se"):
        is_other_spelling = function.startswith("m") and "~" not in value  # modelsummary's "robust" is HC3
        return None if is_other_spelling or function == "coeftest" else f"{name} = {value}"
    if estimator == "ivreg" and name.startswith("vcov") and (found := _SANDWICH.fullmatch("".join(value.split()))):
        return f'vcov = "{found[2] or "HC0"}"'
    return None
