#' Test which edges differ between two sets of observations
#'
#' Fits each set by itself, with its own means, scales and coefficients of `exog`, and tests every
#' pair for a difference in partial correlation, with the false discovery rate controlled on each
#' axis. If `groups` span both sets, as subjects do when they are measured before and after, the
#' comparison is paired.
#'
#' An edge that is in one set's graph and not in the other's is no evidence of a difference. Use
#' these tests instead.
#'
#' @param x The data, as for [mggm_fdr()]; or, for the methods, a result of `mggm_compare()`.
#' @param by Each observation's set, given as `groups` is in [mggm_fdr()].
#' @param ... Named arguments of [mggm_fdr()], other than `joint_alpha`, `cov_type`, `delta` and
#'   `lam`. The methods take no more arguments.
#' @param levels The labels of the two sets; a difference is the first less the second. By default
#'   `by` must have two labels, which are taken in sorted order, or in that of a factor's levels.
#' @param alpha The false discovery rate among each axis's differences.
#' @param method `"auto"`, under which both sets get the estimator that the smaller allows, or
#'   `"mle"`.
#' @param object A result of `mggm_compare()`.
#' @param max_edges How many differences of each axis to list.
#' @param digits The number of decimals to print.
#' @return A plain list of class `mggmfdr_comparison`. [edge_table()], [tidy()], [confint()],
#'   [plot()] and the other functions for a fit work on it too; an edge is then a pair that differs.
#' * `rows`, `cols`: for each axis, the matrices `difference`, `lower` and `upper` (its 95%
#'   interval), `tvalues`, `pvalues`, `pvalues_corrected` and `adjacency`; `n_edges`; and
#'   `global_pvalue`, for the hypothesis that no pair of that axis differs.
#' * `global_pvalue`: the same for both axes together.
#' * `levels`, and `results`, which has a fit for each.
#' * `n_paired`, the number of groups that are in both sets, and `notes`.
#' @examplesIf mggmfdr_available()
#' set.seed(1)
#' before <- sample_mggm(30, band_graph(8), hub_graph(10))
#' after <- sample_mggm(30, band_graph(8), diag(10))
#' x <- array(c(before, after), c(8, 10, 60))
#' comparison <- mggm_compare(x, by = rep(c("before", "after"), each = 30))
#' summary(comparison)
#' plot(comparison, "cols")
#' @export
mggm_compare <- function(x, by, ..., levels = NULL, alpha = 0.1, method = "auto") {
  if (missing(by) || is.null(by)) abort("type", "by must give each observation's set.")
  options <- fit_options(list(...), without = c("joint_alpha", "cov_type", "delta", "lam"))
  own <- list(by = by, levels = levels, alpha = alpha, method = method)
  comparison <- new_fit(call_python("compare", fit_request(x, c(options, own))))
  with_call(comparison, match.call(), "mggm_compare")
}

is_comparison <- function(x) inherits(x, "mggmfdr_comparison")

comparison_heading <- function(x) {
  probability <- function(p) if (is.null(p)) "n/a" else spelled_pvalues(p)
  sizes <- vapply(x$results, function(fit) {
    paste(c(paste(fit$nobs, "observations"), missing_detail(fit)), collapse = ", ")
  }, character(1))
  c(
    sprintf("Comparison of two sets%s (%s, %s)", if (is.null(x$by)) "" else paste(" by", x$by),
            x$method, if (x$n_paired) sprintf("paired in %d groups", x$n_paired) else "not paired"),
    sprintf("Set %d: %s, %s", 1:2, x$levels, sizes),
    covariate_line(x$results[[1]]),
    sprintf("At alpha = %.4g (%s): %d row pairs and %d column pairs differ", x$alpha, x$correction,
            x$rows$n_edges, x$cols$n_edges),
    sprintf("P-value for any difference: %s (rows %s, columns %s)", probability(x$global_pvalue),
            probability(x$rows$global_pvalue), probability(x$cols$global_pvalue))
  )
}

#' @rdname mggm_compare
#' @export
print.mggmfdr_comparison <- function(x, ...) {
  chkDots(...)
  writeLines(comparison_heading(x))
  if (length(x$notes)) writeLines(sprintf("Notes: %d; see summary().", length(x$notes)))
  invisible(x)
}

#' @rdname mggm_compare
#' @export
summary.mggmfdr_comparison <- function(object, max_edges = 10, ...) {
  chkDots(...)
  clearest <- lapply(c(rows = "rows", cols = "cols"), function(axis) {
    table <- utils::head(edge_table(object, axis), max_edges)[c(1:7, 10)]
    stats::setNames(table, c("source", "target", "set_1", "set_2", names(table)[5:8]))
  })
  heading <- c(comparison_heading(object), source_lines(object$results))
  structure(list(heading = heading, clearest = clearest, notes = object$notes),
            class = "summary.mggmfdr_comparison")
}

#' @rdname mggm_compare
#' @export
print.summary.mggmfdr_comparison <- function(x, ..., digits = 3) {
  chkDots(...)
  writeLines(x$heading)
  for (axis in names(Filter(nrow, x$clearest))) {
    table <- x$clearest[[axis]]
    table[3:7] <- round(table[3:7], digits)
    table$pvalue_corrected <- spelled_pvalues(table$pvalue_corrected)
    cat(sprintf("\nClearest %s differences:\n", axis_nouns[[axis]]))
    print(table, row.names = FALSE)
  }
  print_notes(x$notes)
  invisible(x)
}
