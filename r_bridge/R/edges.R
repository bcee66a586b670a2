#' The edges of a fit, as a data frame
#'
#' `edges()` lists one axis, the largest statistic first. `as.data.frame()` lists both, and `tidy()`
#' does so with broom's column names. `glance()` describes the fit in one line.
#'
#' igraph has an `edges()` too. If it is attached later it hides this one: write `mggmfdr::edges()`.
#'
#' @param fit,x A result of [mggm_fdr()] or [mggm_compare()].
#' @param axis `"rows"` or `"cols"`.
#' @param all List every pair, rejected or not.
#' @param row.names,optional Ignored.
#' @param ... For anything but a fit, `edges()` passes its arguments to [igraph::edges()].
#' @return A data frame. Nodes are given by label, or by position if they have no labels.
#' @examplesIf mggmfdr_available()
#' fit <- mggm_fdr(sample_mggm(40, hub_graph(20), band_graph(15)))
#' head(edges(fit, "rows"))
#' head(tidy(fit))
#' glance(fit)
#' @export
edges <- function(fit, ...) UseMethod("edges")

#' @export
edges.default <- function(fit, ...) {
  if (!isNamespaceLoaded("igraph")) check_fit(fit)
  igraph::edges(fit, ...)
}

#' @rdname edges
#' @export
edges.mggmfdr <- function(fit, axis = "cols", all = FALSE, ...) {
  refuse_dots(...)
  graph <- fit[[check_axis(axis)]]
  pair_table(graph, all, graph["partial_correlation"])
}

#' @rdname edges
#' @export
edges.mggmfdr_comparison <- function(fit, axis = "cols", all = FALSE, ...) {
  refuse_dots(...)
  graph <- fit[[check_axis(axis)]]
  estimates <- lapply(fit$results, function(each) each[[axis]]$partial_correlation)
  names(estimates) <- paste0("partial_correlation_", 1:2)
  pair_table(graph, all, c(estimates, graph[c("difference", "lower", "upper")]))
}

# A line for each pair, with its entry in each of the matrices `effects`, and then its test.
pair_table <- function(graph, all, effects) {
  pairs <- ranked_pairs(graph, all)
  tests <- list(tvalue = graph$tvalues, pvalue = graph$pvalues,
                pvalue_corrected = graph$pvalues_corrected, reject = graph$adjacency)
  data.frame(source = graph$labels[pairs[, 1]], target = graph$labels[pairs[, 2]],
             lapply(c(effects, tests), function(values) values[pairs]))
}

refuse_dots <- function(...) {
  if (...length()) abort("type", "Unknown argument: ", paste(names(list(...)), collapse = ", "))
}

ranked_pairs <- function(graph, all = FALSE) {
  if (!isTRUE(all) && !isFALSE(all)) abort("type", "all must be TRUE or FALSE.")
  pairs <- unname(which(upper.tri(graph$adjacency) & (all | graph$adjacency), arr.ind = TRUE))
  pairs[order(-abs(graph$tvalues[pairs]), pairs[, 1]), , drop = FALSE]
}

# nolint start: object_name_linter. The generic chose the name row.names.
#' @rdname edges
#' @export
as.data.frame.mggmfdr <- function(x, row.names = NULL, optional = FALSE, all = FALSE, ...) {
  # nolint end
  do.call(rbind, lapply(c("rows", "cols"), function(axis) {
    table <- edges(x, axis, all)
    cbind(axis = rep(axis, nrow(table)), table)
  }))
}

#' @export
as.data.frame.mggmfdr_comparison <- as.data.frame.mggmfdr

#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

#' @rdname edges
#' @export
tidy.mggmfdr <- function(x, all = FALSE, ...) {
  table <- as.data.frame(x, all = all)
  brooms <- c(partial_correlation = "estimate", difference = "estimate",
              partial_correlation_1 = "estimate1", partial_correlation_2 = "estimate2",
              lower = "conf.low", upper = "conf.high", tvalue = "statistic", pvalue = "p.value",
              pvalue_corrected = "adj.p.value")
  known <- names(table) %in% names(brooms)
  names(table)[known] <- brooms[names(table)[known]]
  table
}

#' @export
tidy.mggmfdr_comparison <- tidy.mggmfdr

#' @export
glance.mggmfdr_comparison <- function(x, ...) {
  data.frame(x[c("method", "alpha", "n_paired")], nobs1 = x$results[[1]]$nobs,
             nobs2 = x$results[[2]]$nobs, row_differences = x$rows$n_edges,
             col_differences = x$cols$n_edges, p.value = c(x$global_pvalue, NA)[[1]])
}

#' @rdname edges
#' @export
glance.mggmfdr <- function(x, ...) {
  data.frame(
    x[c("method", "cov_type", "nobs", "effective_nobs", "alpha")],
    p = length(x$rows$labels),
    q = length(x$cols$labels),
    row_edges = x$rows$n_edges,
    col_edges = x$cols$n_edges,
    joint_edges = x$joint$n_edges,
    alpha_prime = x$joint$alpha_prime
  )
}

#' Confidence intervals for the partial correlations
#'
#' For the methods `"auto"` and `"mle"`. Each interval holds by itself: they are not adjusted for
#' their number, nor for picking out the edges.
#'
#' @param object A result of [mggm_fdr()]; or of [mggm_compare()], for the differences.
#' @param parm The axis, `"rows"` or `"cols"`.
#' @param level The confidence level.
#' @param ... Not used.
#' @return A data frame of `source`, `target`, `lower` and `upper` for every pair, strongest first.
#' @examplesIf mggmfdr_available()
#' fit <- mggm_fdr(sample_mggm(40, hub_graph(20), band_graph(15)), method = "auto")
#' head(confint(fit, "cols"))
#' @importFrom stats confint
#' @export
confint.mggmfdr <- function(object, parm = "cols", level = 0.95, ...) {
  refuse_dots(...)
  if (!is.numeric(level) || !isTRUE(level > 0 & level < 1)) {
    abort("value", "level must lie strictly between 0 and 1, such as 0.95.")
  }
  arguments <- list(state = object$state, axis = check_axis(parm), alpha = 1 - level)
  table <- list2DF(call_python("conf_int", arguments))
  table[1:2] <- lapply(table[1:2], function(position) object[[parm]]$labels[position])
  table
}

#' @export
confint.mggmfdr_comparison <- confint.mggmfdr
