# What the fits that older releases kept with saveRDS() leave unsaid. They have no summary either,
# which Python then writes from their `state`.

tested_axes <- function(fit) if (is.null(fit[["tested"]])) c("rows", "cols") else fit$tested

model_of <- function(fit) c(fit[["model"]], "matrix")[[1]]

contrast_of <- function(x) if (length(x$levels) == 2) c(x[["contrast"]], 1, -1)[1:2] else x$contrast

with_defaults <- function(graph, axis) {
  name <- c(graph[["name"]], c(rows = "row", cols = "column")[axis])[[1]]
  is_fit <- !is.null(graph[["partial_correlation"]])
  quantity <- if (is_fit) "Partial correlation" else "Difference in partial correlation"
  defaults <- list(name = name, lags = 0, quantity = quantity,
                   caption = titled(paste(capitalised(name), "network"), graph))
  c(graph, defaults[setdiff(names(defaults), names(graph))])
}

check_headings <- function(check) {
  axes <- unique(check$table$axis)
  old <- c(rows = "Rows", cols = "Columns")[axes]
  stats::setNames(if (is.null(check[["headings"]])) old else check$headings, axes)
}

check_text <- function(check) {
  if (!is.null(check[["summary"]])) return(check$summary)
  c(utils::capture.output(check$table), strwrap(c(check$verdict, check$notes)))
}
