#' Confidence intervals for the partial correlations
#'
#' For the methods `"auto"` and `"mle"`. Each interval holds by itself: they are not adjusted for
#' their number, nor for picking out the edges.
#'
#' @param object A result of [mggm_fdr()]; or of [mggm_compare()], for the differences.
#' @param parm The axis, as in [edge_table()].
#' @param level The confidence level.
#' @param ... Not used.
#' @return A data frame of `source`, `target`, `lower` and `upper` for every pair, clearest first.
#' @examplesIf mggmfdr_available()
#' fit <- mggm_fdr(sample_mggm(40, hub_graph(20), band_graph(15)), method = "auto")
#' head(confint(fit, "cols"))
#' @importFrom stats confint
#' @export
confint.mggmfdr <- function(object, parm = "cols", level = 0.95, ...) {
  refuse_dots(...)
  axis <- one_axis(object, parm, missing(parm))
  table <- edge_table(object, axis, TRUE, TRUE, level)
  table[intersect(c("source", "target", "lag", "lower", "upper"), names(table))]
}

#' @export
confint.mggmfdr_comparison <- confint.mggmfdr

# The `lower` and `upper` limits of some pairs.
limits_of <- function(fit, axis, pairs, level) {
  limits <- graph_of(fit, axis)
  if (!is_comparison(fit) || check_level(level) != 0.95) {
    request <- list(state = fit$state, axis = axis, alpha = 1 - check_level(level))
    limits <- call_python("conf_int", request)
  }
  list(lower = limits$lower[pairs], upper = limits$upper[pairs])
}

#' The estimates, the sample size, and a fit with other arguments
#'
#' `update()` runs the original call again with some arguments changed, so the data must still be
#' there. To change only the level, [with_alpha()] is quicker.
#'
#' @param object A result of [mggm_fdr()] or [mggm_compare()].
#' @inheritParams edge_table
#' @param all `FALSE` puts zeros on the diagonal and off the graph, which gives the matrix of
#'   weights that packages such as qgraph take.
#' @param ... For `update()`, named arguments to change; `NULL` restores a default.
#' @param evaluate `FALSE` returns the new call without running it.
#' @return `coef()` gives the matrix of partial correlations, or for a comparison that of their
#'   differences. `nobs()` gives the number of observations analysed.
#' @examplesIf mggmfdr_available()
#' x <- sample_mggm(40, hub_graph(20), band_graph(5))
#' fit <- mggm_fdr(x)
#' round(coef(fit, "cols"), 2)
#' nobs(fit)
#' update(fit, method = "auto")
#' @importFrom stats coef
#' @export
coef.mggmfdr <- function(object, axis = "cols", all = TRUE, ...) {
  chkDots(...)
  graph <- graph_of(object, one_axis(object, axis, missing(axis)))
  effects_of(graph) * (check_flag(all, "all") | graph$adjacency)
}

#' @export
coef.mggmfdr_comparison <- coef.mggmfdr

#' @rdname coef.mggmfdr
#' @importFrom stats nobs
#' @export
nobs.mggmfdr <- function(object, ...) {
  chkDots(...)
  object$nobs
}

#' @export
nobs.mggmfdr_comparison <- function(object, ...) {
  sizes <- vapply(object$results, nobs, integer(1), ...)
  if (is_regression(object)) sizes[[1]] else sum(sizes)
}

#' @rdname coef.mggmfdr
#' @importFrom stats update
#' @export
update.mggmfdr <- function(object, ..., evaluate = TRUE) {
  changes <- match.call(expand.dots = FALSE)$...
  if (sum(nzchar(names(changes))) < length(changes)) {
    abort("type", 'Name the arguments to change, as in update(fit, method = "auto").')
  }
  if (is.null(object[["call"]])) {
    abort("value", "This fit does not hold its call: it came from a file, from an older release ",
          "or from another function. Fit the data again, or change the level with with_alpha().")
  }
  call <- changed_call(object$call, changes)
  if (check_flag(evaluate, "evaluate")) eval(call, parent.frame()) else call
}

#' @export
update.mggmfdr_comparison <- update.mggmfdr

changed_call <- function(call, changes) {
  levels <- c("alpha", "joint_alpha")  # of which a fit has only one
  replaced <- c(names(changes), if (any(levels %in% names(changes))) levels)
  as.call(c(as.list(call)[!names(call) %in% replaced], Filter(Negate(is.null), changes)))
}

# Keep the call for update(), under a name that works wherever it is run.
with_call <- function(fit, call, name) {
  call[[1]] <- call("::", quote(mggmfdr), as.name(name))
  fit$call <- call
  fit
}
