# The usual generics, for a result.

chosen <- function(x) {
  intersect(c(x$estimates$estimator[x$estimates$recommended], x$recommendation$estimator, "tsls", x$estimates$estimator), x$estimates$estimator)[1]
}

print.weakiv <- function(x, format = c("text", "markdown", "latex", "html"), ...) {
  cat(attr(x, "reports")[[match.arg(format)]])
  invisible(x)
}

nobs.weakiv <- function(object, ...) c(object$sample$n, NA_integer_)[1]

coef.weakiv <- function(object, ...) {
  table <- tidy.weakiv(object, ...)
  stats::setNames(table$estimate, table$term)
}

confint.weakiv <- function(object, parm, level = 1 - object$settings$alpha, method = object$recommendation$inference, ...) {
  if (!isTRUE(all.equal(level, 1 - object$settings$alpha))) {
    fail(sprintf("The sets are at another level. Call weakiv() with `options = list(alpha = %g)`.", 1 - level))
  }
  if (is.null(method)) fail("No confidence set can be trusted for this study; the notes say why.", "no_set")
  rows <- object$inference[object$inference$method == method & !is.na(object$inference$term), ]
  if (!NROW(rows)) fail(sprintf("There is no '%s' set. Ask for it in `options$inference`.", method), "no_set")
  if (!missing(parm)) rows <- if (is.numeric(parm)) rows[parm, ] else rows[rows$term %in% parm, ]
  pieces <- Map(function(term, set) {
    ends <- if (NROW(set)) cbind(ifelse(is.na(set$lower), -Inf, set$lower), ifelse(is.na(set$upper), Inf, set$upper))
    if (is.null(ends)) ends <- matrix(NA_real_, 1, 2)
    dimnames(ends) <- list(rep(term, nrow(ends)), c("lower", "upper"))
    ends
  }, rows$term, rows$intervals)
  do.call(rbind, unname(pieces))
}

# The rows of a check, with the hull of each set.
check_table <- function(x, name) {
  table <- if (name == "sensitivity") x$sensitivity$bounds else x[[name]]
  if (!NROW(table)) fail(sprintf("The result has no '%s'. Ask for it in `options`.", name), "no_table")
  end <- function(set, side, infinity) if (NROW(set)) range(replace(set[[side]], is.na(set[[side]]), infinity)) else c(NA, NA)
  table$conf_low <- vapply(table$intervals, function(set) as.numeric(end(set, "lower", -Inf)[1]), 0)
  table$conf_high <- vapply(table$intervals, function(set) as.numeric(end(set, "upper", Inf)[2]), 0)
  stats::setNames(table[names(table) != "intervals"], gsub("_", ".", setdiff(names(table), "intervals")))
}

tidy.weakiv <- function(x, conf.int = TRUE, conf.level = 1 - x$settings$alpha, equation = "structural",
                        estimator = chosen(x), ...) {
  if (equation %in% c("balance", "compliers", "sensitivity")) return(check_table(x, equation))
  columns <- c("term", "estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high")
  all <- x$coefficients
  table <- if (NROW(all)) all[all$equation == equation & all$estimator %in% c(estimator, NA), c(columns, "outcome")]
  if (equation == "structural") {
    own <- x$estimates[x$estimates$estimator == estimator, columns]
    table <- rbind(own, table[!table$term %in% own$term, columns])
  }
  if (!NROW(table)) fail(sprintf("The result has no '%s' coefficients.", equation), "no_table")
  if (equation == "structural" && conf.int) {
    sets <- if (!is.null(x$recommendation$inference)) confint.weakiv(x, level = conf.level)
    for (i in seq_len(nrow(own))) {
      ends <- sets[rownames(sets) == own$term[i], ]
      table[i, c("conf_low", "conf_high")] <- if (length(ends)) range(ends) else NA
    }
  }
  names(table) <- gsub("_", ".", names(table))
  rownames(table) <- NULL
  if (conf.int) table else table[!startsWith(names(table), "conf")]
}

glance.weakiv <- function(x, ...) {
  or_missing <- function(value) c(value, NA)[1]
  tests <- x$specification_tests
  data.frame(
    verdict = x$recommendation$verdict,
    published.verdict = or_missing(x$recommendation$published$verdict),
    estimator = chosen(x),
    robust.set = or_missing(x$recommendation$inference),
    f.effective = min(x$first_stage$f_effective),
    p.value.j = or_missing(tests$p_value[tests$method == "cue_j"]),
    p.value.endogeneity = or_missing(tests$p_value[tests$method == "endogeneity"]),
    instruments = x$sample$n_instruments,
    clusters = or_missing(x$sample$n_clusters),
    nobs = nobs.weakiv(x)
  )
}
