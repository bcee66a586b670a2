#' Check whether a fit keeps its level on your own data
#'
#' Flips the sign of a random half of an axis's nodes, a whole group at a time, which makes every
#' pair across the two halves a true null. It then fits the data again, and counts how often those
#' nulls are rejected. Without `groups`, blocks are flipped if the observations are serially
#' dependent, and single observations if not.
#'
#' The check tests the variances. It cannot see the bias from an axis that is too long for its
#' samples, or from a graph that is too dense.
#'
#' @param x The data, as for [mggm_fdr()]; or, for the methods, a result of `mggm_check()`.
#' @param ... Named arguments of [mggm_fdr()], [mggm_table()] or [mggm_series()], which describe the
#'   data and the fit to check. For `plot()`, the titles `main`, `sub`, `xlab` and `ylab`.
#' @param replications The number of refits for each axis. By default 20, or up to 100 for a short
#'   axis.
#' @param rng A seed. By default it is drawn from R's generator, so that [set.seed()] decides it.
#' @param by,on,adjust As in [mggm_compare()] and [mggm_regress()], to check the tests of
#'   differences or of slopes instead.
#' @param object A result of `mggm_check()`.
#' @return A plain list of class `mggmfdr_check`.
#' * `table`: for each `axis` and nominal `level`, the `rate` at which nulls were rejected, its
#'   `ratio` to the level, that ratio's Monte Carlo error `ratio_se` and 95% interval `lower` to
#'   `upper`, and the numbers of `replications` and `tests`.
#' * `holds`: `TRUE`, `FALSE`, or `NA` if the check cannot tell. `verdict` says it in a sentence.
#' * `choices`, `notes`, `method`, `cov_type`, and `n_groups`, the number of groups that were
#'   flipped.
#' @examplesIf mggmfdr_available()
#' set.seed(1)
#' x <- sample_mggm(20, hub_graph(20), band_graph(15))
#' check <- mggm_check(x, replications = 10)
#' check
#' plot(check)
#' @export
mggm_check <- function(x, ..., replications = NULL, rng = NULL, by = NULL, on = NULL,
                       adjust = NULL) {
  request <- request_from(x, list(...), list(by = by, on = on, adjust = adjust))
  fields <- call_python("analyse", c(request, check = TRUE,
                                     seeded(list(replications = replications, rng = rng))))
  fields$table <- list2DF(fields$table)
  if (is.null(fields$holds)) fields$holds <- NA
  structure(fields, class = "mggmfdr_check")
}

#' @rdname mggm_check
#' @export
print.mggmfdr_check <- function(x, ...) {
  refuse_dots(...)
  writeLines(check_text(x))
  invisible(x)
}

#' @rdname mggm_check
#' @export
summary.mggmfdr_check <- function(object, ...) {
  refuse_dots(...)
  object
}

#' @rdname mggm_check
#' @export
plot.mggmfdr_check <- function(x, ...) {
  print_figures(list(autoplot.mggmfdr_check(x)), FALSE, ...)
  invisible(x)
}
