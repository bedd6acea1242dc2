# Runs each script on one table, and writes what its last line reports. Usage: scripts_in_r.R FOLDER
folder <- commandArgs(TRUE)[1]
scripts <- jsonlite::read_json(file.path(folder, "scripts.json"), simplifyVector = TRUE)
figures <- function(script) {
  scope <- new.env()
  scope$d <- read.csv(file.path(folder, "d.csv"))
  last <- suppressMessages(eval(parse(text = script), scope))
  table <- if (inherits(last, "coeftest")) last else if (inherits(last, "fixest")) last$coeftable else coef(summary(last))
  unname(unlist(table[rownames(table) %in% c("x", "fit_x"), 1:2]))
}
jsonlite::write_json(lapply(scripts, figures), file.path(folder, "found.json"), digits = NA)
