# The least time that feols takes, on one thread. Arguments: a file of doubles by column, their names, the formula,
# and the cluster's column or nothing. It prints the seconds, the estimate and its standard error.
arguments <- commandArgs(trailingOnly = TRUE)
names <- strsplit(arguments[2], ",")[[1]]
cells <- readBin(arguments[1], "double", file.size(arguments[1]) / 8)
data <- stats::setNames(as.data.frame(matrix(cells, ncol = length(names))), names)
data[] <- lapply(data, function(column) if (all(column == round(column))) as.integer(column) else column)
fixest::setFixest_nthreads(1)
formula <- stats::as.formula(arguments[3])
errors <- if (is.na(arguments[4])) "hetero" else stats::reformulate(arguments[4])
times <- numeric()
while (length(times) < 2 || sum(times) < 4) {
  started <- Sys.time()
  fit <- fixest::feols(formula, data, vcov = errors, notes = FALSE)
  times <- c(times, as.numeric(Sys.time() - started, units = "secs"))
}
cat(min(times), stats::coef(fit)[["fit_x"]], fixest::se(fit)[["fit_x"]], "\n")
