#' The edges of a fit, as a data frame
#'
#' `edge_table()` lists one axis, the largest statistic first. `as.data.frame()` lists both, and
#' `tidy()` does so with broom's column names. `glance()` describes the fit in one line.
#'

#' @param fit,x A result of [mggm_fdr()] or [mggm_compare()].
#' @param axis `"rows"` or `"cols"`; for series, `"within"`, `"lagged"` or `"between"`. If the fit
#'   has no columns, the default is its first graph. A tensor's axes go by their names.
#'   `as.data.frame()` and `tidy()` take several.
#' @param all List every pair, rejected or not.
#' @param conf.int Add confidence intervals, for the methods `"auto"` and `"mle"`. By default only a
#'   comparison has them. See [confint.mggmfdr()].
#' @param conf.level Their level.
#' @param min_effect List only the pairs whose link is shown to be larger than this in size. That is
#'   a test of its own, whose p-values the table then has. Choose it before you see the results.
#' @param row.names,stringsAsFactors As in [data.frame()].
#' @param optional Has no effect, since the columns' names are always valid.
#' @param ... Not used.
#' @return A data frame. Nodes are given by label, or by position if they have no labels. If `axis`
#'   was left out and there is a choice, a message says which axis the table is of.
#' @examplesIf mggmfdr_available()
#' fit <- mggm_fdr(sample_mggm(40, hub_graph(20), band_graph(15)), method = "auto")
#' head(edge_table(fit, "rows"))
#' head(tidy(fit, axis = "cols", conf.int = TRUE))
#' glance(fit)
#' @export
# nolint start: object_name_linter. broom and base R chose these arguments' names.
edge_table <- function(fit, axis = "cols", all = FALSE, conf.int = NULL, conf.level = 0.95,
                       min_effect = NULL) {
  axis <- one_axis(fit, axis, missing(axis))
  if (!is.null(min_effect)) {
    if (!is.null(conf.int) || conf.level != 0.95) abort("value", "With min_effect, use confint().")
    return(tests_of_size(fit, axis, all, min_effect = min_effect))
  }
  graph <- graph_of(fit, axis)
  pairs <- ranked_pairs(graph, all)
  at_pairs <- function(matrices) lapply(matrices, function(values) values[pairs])
  effects <- graph[intersect(c("coefficient", "partial_correlation"), names(graph))]
  if (is_comparison(fit)) {
    effects <- lapply(fit$results, function(each) graph_of(each, axis)$partial_correlation)
    effects <- c(numbered(effects, "partial_correlation_"), graph[edge_noun(fit)])
  }
  wanted <- wants_intervals(fit, conf.int, conf.level)
  tests <- list(tvalue = graph$tvalues, pvalue = graph$pvalues,
                pvalue_corrected = graph$pvalues_corrected, reject = graph$adjacency)
  data.frame(
    source = graph$labels[source_of(graph, pairs[, 1])], target = graph$labels[pairs[, 2]],
    c(if (graph$lags) list(lag = lag_of(graph, pairs[, 1])), at_pairs(effects),
      if (wanted) limits_of(fit, axis, pairs, conf.level), at_pairs(tests))
  )
}

#' @rdname edge_table
#' @export
as.data.frame.mggmfdr <- function(x, row.names = NULL, optional = FALSE, all = FALSE, ...,
                                  axis = c("rows", "cols"), conf.int = NULL, conf.level = 0.95,
                                  stringsAsFactors = FALSE) {
  chkDots(...)
  wanted <- wants_intervals(x, conf.int, conf.level)
  tables <- lapply(chosen_axes(x, axis, missing(axis)), function(each) {
    table <- if (wanted) edge_table(x, each, all, TRUE, conf.level) else
      edge_table(x, each, all, FALSE)
    cbind(axis = rep(each, nrow(table)), table)
  })
  # Beside a lagged graph, the others have a lag of 0 and no coefficients.
  columns <- names(tables[[which.max(lengths(tables))]])
  table <- do.call(rbind, lapply(tables, function(table) {
    for (name in setdiff(columns, names(table))) {
      table[[name]] <- rep(if (name == "lag") 0L else NA, nrow(table))
    }
    table[columns]
  }))
  data.frame(as.list(table), row.names = row.names, stringsAsFactors = stringsAsFactors)
}

#' @rdname edge_table
#' @export
tidy.mggmfdr <- function(x, all = FALSE, ..., axis = c("rows", "cols"), conf.int = NULL,
                         conf.level = 0.95) {
  # nolint end
  chkDots(...)
  axis <- chosen_axes(x, axis, missing(axis))
  table <- as.data.frame(x, all = all, axis = axis, conf.int = conf.int, conf.level = conf.level)
  brooms <- c(partial_correlation = "estimate", difference = "estimate", slope = "estimate",
              lower = "conf.low", upper = "conf.high", tvalue = "statistic", pvalue = "p.value",
              pvalue_corrected = "adj.p.value")
  known <- names(table) %in% names(brooms)
  names(table)[known] <- brooms[names(table)[known]]
  names(table) <- sub("^partial_correlation_", "estimate", names(table))
  table
}

#' @export
as.data.frame.mggmfdr_comparison <- as.data.frame.mggmfdr

#' @export
tidy.mggmfdr_comparison <- tidy.mggmfdr

#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

numbered <- function(values, stem) stats::setNames(values, paste0(stem, seq_along(values)))

wants_intervals <- function(fit, asked, level) {
  wanted <- if (is.null(asked)) is_comparison(fit) else check_flag(asked, "conf.int")
  if (!wanted && !identical(level, 0.95)) {
    warning("conf.level has no effect without conf.int = TRUE.", call. = FALSE)
  }
  wanted
}

ranked_pairs <- function(graph, all = FALSE) {
  chosen <- tested_cells(graph) & (check_flag(all, "all") | graph$adjacency)
  pairs <- unname(which(chosen, arr.ind = TRUE))
  pairs[order(-abs(graph$tvalues[pairs]), pairs[, 1]), , drop = FALSE]
}

# Such as row_edges and col_edges.
counts_by_axis <- function(fit, what) {
  counts <- lapply(graphs_of(fit), `[[`, "n_edges")
  stats::setNames(counts, paste0(sub("^(row|col)s$", "\\1", names(counts)), "_", what))
}

#' @export
glance.mggmfdr_comparison <- function(x, ...) {
  chkDots(...)
  sizes <- if (is_regression(x)) list(nobs = nobs(x)) else
    c(x["n_paired"], numbered(lapply(x$results, nobs), "nobs"))
  data.frame(x[c("method", "alpha")], sizes, counts_by_axis(x, paste0(edge_noun(x), "s")),
             p.value = c(x$global_pvalue, NA)[[1]])
}

#' @rdname edge_table
#' @export
glance.mggmfdr <- function(x, ...) {
  chkDots(...)
  if (is_series(x)) {
    return(data.frame(x[c("lags", "n_subjects", "nobs", "alpha")], counts_by_axis(x, "edges")))
  }
  if (is.null(x[["joint"]])) {
    return(data.frame(x[c("method", "cov_type", "nobs", "effective_nobs", "alpha")],
                      counts_by_axis(x, "edges"), check.names = FALSE))
  }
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
