# From a formula or a fitted model to a request.

weakiv <- function(x, ...) UseMethod("weakiv")

weakiv.default <- function(x, ...) {
  fail("Give a formula with `data`, or a model fitted by ivreg() or feols().")
}

names_in <- function(x) {
  if (inherits(x, "formula")) x <- attr(stats::terms(x), "term.labels")
  as.list(x)
}

covariance_of <- function(covariance, cluster) {
  if (is.character(covariance)) covariance <- list(type = covariance)
  if (is.null(cluster)) return(covariance)
  c(list(type = "cluster", by = names_in(cluster)), covariance[names(covariance) != "type"])
}

# In R a factor among the terms means its dummies; the server wants that said, with the base level.
with_dummies <- function(term, data) {
  if (is.name(term)) {
    column <- data[[as.character(term)]]
    if (!is.factor(column) && !is.character(column)) return(term)
    return(call("i", term, ref = levels(factor(column))[1]))
  }
  if (is.call(term) && deparse(term[[1]])[1] %in% c("~", "|", "+", "-", "*", ":", "(")) {
    term[-1] <- lapply(as.list(term)[-1], with_dummies, data)
  }
  term
}

parts_of <- function(term) {
  if (is.call(term) && identical(term[[1]], quote(`|`))) c(parts_of(term[[2]]), term[[3]]) else list(term)
}

# The second part of fixest's and lfe's formulas holds absorbed effects, and lfe's fourth the clusters.
formula_text <- function(formula, data) {
  text <- function(term) paste(deparse(term, width.cutoff = 500, backtick = TRUE), collapse = " ")
  if (length(formula) != 3) fail("The formula needs an outcome.")
  is_fixest <- is.call(formula[[2]]) && identical(formula[[2]][[1]], quote(`~`))
  main <- if (is_fixest) formula[[2]] else formula
  parts <- parts_of(main[[3]])
  absorbs <- if (is_fixest) length(parts) == 3 else length(parts) > 2 && "~" %in% all.names(parts[[3]])
  kept <- if (absorbs) c(2, 4) else 0
  written <- vapply(seq_along(parts), function(i) text(if (i %in% kept) parts[[i]] else with_dummies(parts[[i]], data)), "")
  paste(text(main[[2]]), "~", paste(written, collapse = " | "), if (is_fixest) paste("~", text(with_dummies(formula[[3]], data))))
}

weakiv.formula <- function(x, data, cluster = NULL, weights = NULL, covariance = NULL, options = NULL, model = NULL, ...) {
  if (missing(data) || !is.data.frame(data)) fail("A formula needs `data`, a data frame.")
  model <- c(list(formula = formula_text(x, data)), model)
  model$weights <- unlist(names_in(weights))
  covariance <- covariance_of(covariance, cluster)
  named <- as.character(unlist(c(model[-1], covariance)))
  is_used <- vapply(names(data), function(name) {
    name %in% all.vars(x) || any(grepl(name, named, fixed = TRUE) | startsWith(name, sub("[*]$", "", named)))
  }, TRUE)
  weakiv_request(as.data.frame(data)[is_used], model = model, covariance = covariance, options = options, ...)
}

fitted_data <- function(fit, environment) {
  tryCatch(as.data.frame(eval(fit$call$data, environment)), error = function(cause) {
    fail("The model's data frame cannot be found. Pass it as `data`.")
  })
}

# Its own matrices are sent, so that any term that R understands will do.
weakiv.ivreg <- function(x, data = NULL, cluster = NULL, covariance = NULL, options = NULL, ...) {
  if (is.null(x$model) || !is.null(x$offset)) fail("Fit the model with `model = TRUE`, and with no offset.")
  columns <- lapply(x$terms[c("regressors", "instruments")], stats::model.matrix, x$model)
  regressors <- colnames(columns$regressors)
  instruments <- colnames(columns$instruments)
  frame <- cbind(x$model[1], columns$regressors, columns$instruments[, !instruments %in% regressors, drop = FALSE])
  controls <- intersect(regressors, instruments)
  model <- list(
    outcome = names(frame)[1],
    endogenous = as.list(setdiff(regressors, instruments)),
    instruments = as.list(setdiff(instruments, regressors)),
    controls = as.list(setdiff(controls, "(Intercept)")),
    intercept = "(Intercept)" %in% controls
  )
  if (!is.null(x$weights)) frame[[model$weights <- "(weights)"]] <- x$weights
  covariance <- covariance_of(covariance, cluster)
  for (name in setdiff(unlist(covariance[c("by", "time", "panel")]), names(frame))) {
    if (is.null(data)) data <- fitted_data(x, environment(x$terms$regressors))
    frame[[name]] <- as.data.frame(data)[rownames(frame), ][[name]]
  }
  weakiv_request(frame, model = model, covariance = covariance, options = options, ...)
}

fixest_covariance <- function(fit) {
  described <- attributes(stats::vcov(fit, attr = TRUE))
  label <- c(described[["vcov_type"]], described[["type"]], "")[1]
  if (label == "IID") return("iid")
  if (label == "Heteroskedasticity-robust") return("robust")
  if (!startsWith(label, "Clustered (")) fail(sprintf("Give `covariance`: the model's own, '%s', is not read.", label))
  list(type = "cluster", by = as.list(strsplit(sub("^Clustered [(](.*)[)]$", "\\1", label), " & ")[[1]]))
}

# The rows that it used are a filter, so that lags still see the others.
weakiv.fixest <- function(x, data = NULL, cluster = NULL, covariance = NULL, options = NULL, ...) {
  if (isTRUE(x$lean)) fail("Fit the model without `lean = TRUE`.")
  data <- if (is.null(data)) fitted_data(x, x$call_env) else as.data.frame(data)
  if (nrow(data) != x$nobs_origin) fail("The data frame has changed since the model was fitted. Fit it again.")
  used <- Reduce(function(rows, kept) rows[kept], x$obs_selection, seq_len(nrow(data)))
  data$fitted_row <- seq_len(nrow(data)) %in% used
  model <- if (length(used) < nrow(data)) list(filter = "fitted_row")
  if (!is.null(x[["weights"]])) data$fitted_weight <- replace(numeric(nrow(data)), used, x[["weights"]])
  if (!is.null(x$panel.id)) model[c("panel", "time")] <- names_in(x$panel.id)
  if (is.null(cluster) && is.null(covariance)) covariance <- fixest_covariance(x)
  weights <- if (!is.null(x[["weights"]])) "fitted_weight"
  weakiv.formula(stats::formula(x), data, cluster, weights, covariance, options, model, ...)
}
