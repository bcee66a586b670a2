#' Test which edges differ between sets of observations
#'
#' Fits each set by itself, with its own means, scales and coefficients of `exog`, and tests every
#' pair for a difference in partial correlation, with the false discovery rate controlled on each
#' axis. If `groups` span several sets, as subjects do when they are measured before and after, the
#' comparison is paired.
#'
#' An edge that is in one set's graph and not in the other's is no evidence of a difference. Use
#' these tests instead.
#'
#' @param x The data, as for [mggm_fdr()]; or, for the methods, a result of `mggm_compare()`.
#' @param by Each observation's set, given as `groups` is in [mggm_fdr()]. With several columns, a
#'   set's label joins theirs with commas, as in `"drug, after"`.
#' @param ... Named arguments of [mggm_fdr()], other than `joint_alpha`, `cov_type`, `delta` and
#'   `lam`; or those of [mggm_series()]. The methods take no more arguments.
#' @param levels The sets to compare; by default all the labels of `by`, in sorted order or in that
#'   of a factor's levels. With two, a difference is the first less the second. With more, each pair
#'   is tested for any difference, and `difference` is the highest set less the lowest.
#' @param contrast In place of `levels`, a named vector of weights that add up to zero, such as
#'   `c(low = -1, middle = 0, high = 1)`. If more than two sets have weights, `difference` is the
#'   weighted sum of Fisher's z, since that is what is tested.
#' @param alpha The false discovery rate among each axis's differences.
#' @param method `"auto"`, under which all sets get the estimator that the smallest allows, or
#'   `"mle"`.
#' @param object A result of `mggm_compare()`.
#' @param max_edges How many differences of each axis to list.
#' @param digits The number of decimals to print.
#' @return A plain list of class `mggmfdr_comparison`. [edge_table()], [tidy()], [confint()],
#'   [plot()] and the other functions for a fit work on it too; an edge is then a pair that differs.
#' * `rows`, `cols`: for each axis, the matrices `difference`, `lower` and `upper` (its 95%
#'   interval), `tvalues`, `pvalues`, `pvalues_corrected` and `adjacency`; `n_edges`; and
#'   `global_pvalue`, for the hypothesis that no pair of that axis differs.
#' * `global_pvalue`: the same for all the axes together.
#' * `levels`, their weights in the `contrast` if there is one, and `results`, a fit for each.
#' * `n_paired`, the number of groups that are in more than one set, and `notes`.
#' @examplesIf mggmfdr_available()
#' set.seed(1)
#' before <- sample_mggm(30, band_graph(8), hub_graph(10))
#' after <- sample_mggm(30, band_graph(8), diag(10))
#' x <- array(c(before, after), c(8, 10, 60))
#' comparison <- mggm_compare(x, by = rep(c("before", "after"), each = 30))
#' summary(comparison)
#' plot(comparison, "cols")
#' @export
mggm_compare <- function(x, by, ..., levels = NULL, alpha = 0.1, method = "auto", contrast = NULL) {
  if (missing(by) || is.null(by)) abort("type", "by must give each observation's set.")
  if (!is.null(contrast)) {
    if (!is.numeric(contrast) || is.null(names(contrast))) {
      abort("type", "contrast must be a named vector of weights, such as c(low = -1, high = 1).")
    }
    contrast <- list(levels = names(contrast), weights = as.vector(contrast))
  }
  own <- list(by = by, levels = levels, alpha = alpha, method = method, contrast = contrast)
  request <- request_from(x, list(...), own, c("joint_alpha", "cov_type", "delta", "lam"))
  comparison <- new_fit(call_python("compare", request))
  with_call(comparison, match.call(), "mggm_compare")
}

is_comparison <- function(x) inherits(x, "mggmfdr_comparison")

# What is tested, in the sets' names. Comparisons that older releases kept have no contrast.
question_of <- function(x) {
  weights <- if (length(x$levels) == 2) c(x[["contrast"]], 1, -1)[1:2] else x$contrast
  if (is.null(weights)) return("Highest - lowest")
  sizes <- ifelse(abs(weights) == 1, "", sprintf("%.3g x ", abs(weights)))
  terms <- paste0(ifelse(weights > 0, "+ ", "- "), sizes, short_labels(x$levels))[weights != 0]
  sub("^[+] ", "", paste(terms, collapse = " "))
}

comparison_heading <- function(x) {
  probability <- function(p) if (is.null(p)) "n/a" else spelled_pvalues(p)
  sizes <- vapply(x$results, function(fit) {
    noun <- if (is_series(fit)) "occasions" else "observations"
    toString(c(paste(fit$nobs, noun), missing_detail(fit)))
  }, character(1))
  c(
    sprintf("Comparison of %s sets%s (%s, %s)", sub("^2$", "two", length(sizes)),
            if (is.null(x$by)) "" else paste(" by", x$by),
            x$method, if (x$n_paired) sprintf("paired in %d groups", x$n_paired) else "not paired"),
    sprintf("Set %d: %s, %s", seq_along(sizes), x$levels, sizes),
    if (isTRUE(nzchar(x[["meaning"]]))) strwrap(x$meaning, exdent = 2),
    covariate_line(x$results[[1]]),
    sprintf("At alpha = %.4g (%s): %s differ", x$alpha, x$correction,
            paste(edge_counts(x, "pairs"), collapse = " and ")),
    sprintf("P-value for any difference: %s (%s)", probability(x$global_pvalue),
            toString(paste(sub("^cols$", "columns", tested_axes(x)),
                           vapply(lapply(graphs_of(x), `[[`, "global_pvalue"), probability, ""))))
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
  clearest <- sapply(tested_axes(object), simplify = FALSE, function(axis) {
    table <- utils::head(edge_table(object, axis), max_edges)
    names(table) <- sub("partial_correlation", "set", names(table))
    table[setdiff(names(table), c("tvalue", "pvalue", "reject"))]
  })
  heading <- c(comparison_heading(object), source_lines(object$results))
  structure(list(heading = heading, clearest = clearest, notes = object$notes,
                 graph_names = sapply(tested_axes(object), graph_name, fit = object)),
            class = "summary.mggmfdr_comparison")
}

#' @rdname mggm_compare
#' @export
print.summary.mggmfdr_comparison <- function(x, ..., digits = 3) {
  chkDots(...)
  writeLines(x$heading)
  for (axis in names(Filter(nrow, x$clearest))) {
    table <- x$clearest[[axis]]
    effects <- setdiff(names(table), c("source", "target", "pvalue_corrected"))
    table[effects] <- round(table[effects], digits)
    table$pvalue_corrected <- spelled_pvalues(table$pvalue_corrected)
    cat(sprintf("\nClearest %s differences:\n", x$graph_names[[axis]]))
    print(table, row.names = FALSE)
  }
  print_notes(x$notes)
  invisible(x)
}
