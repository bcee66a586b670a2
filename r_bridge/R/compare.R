#' Test which edges differ between groups of observations
#'
#' Fits each group by itself, with its own means, scales and coefficients of `exog`, and tests every
#' pair for a difference in partial correlation, with the false discovery rate controlled on each
#' axis. If the clusters in `groups` span several of them, as subjects do when they are measured
#' before and after, the comparison is paired.
#'
#' An edge that is in one group's graph and not in the other's is no evidence of a difference. Use
#' these tests instead.
#'
#' @param x The data, as for [mggm_fdr()]; or, for the methods, a result of `mggm_compare()`.
#' @param by Each observation's group, given as `groups` is in [mggm_fdr()]. With several columns, a
#'   group's label joins theirs with commas, as in `"drug, after"`.
#' @param ... Named arguments of [mggm_fdr()], other than `joint_alpha`, `cov_type`, `delta` and
#'   `lam`; or those of [mggm_table()] or [mggm_series()]. All groups get the estimator that the
#'   smallest allows. The methods take no more arguments.
#' @param levels The groups to compare; by default all the labels of `by`, sorted or in the order
#'   of a factor's levels. With two, a difference is the first less the second. With more, each pair
#'   is tested for any difference, and `difference` is the highest group less the lowest.
#' @param contrast In place of `levels`, a named vector of weights that add up to zero, such as
#'   `c(low = -1, middle = 0, high = 1)`. If more than two groups have weights, `difference` is the
#'   weighted sum of Fisher's z, since that is what is tested.
#' @param alpha The false discovery rate among each axis's differences.

#' @param adjust Covariates whose effects on the links are held fixed, given as `exog` is in
#'   [mggm_fdr()]. That argument adjusts only the means.
#' @param object A result of `mggm_compare()`.
#' @param max_edges How many differences of each axis to list.

#' @return A plain list of class `mggmfdr_comparison`. [edge_table()], [tidy()], [confint()],
#'   [plot()] and the other functions for a fit work on it too; an edge is then a pair that differs.
#' * `rows`, `cols`, or a table's `graph`: the matrices `difference`, `lower` and `upper` (its 95%
#'   interval), `tvalues`, `pvalues`, `pvalues_corrected` and `adjacency`; `n_edges`; and
#'   `global_pvalue`, for the hypothesis that no pair of that axis differs.
#' * `global_pvalue`: the same for all the axes together.
#' * `levels`, their weights in the `contrast` if there is one, and `results`, a fit for each.
#' * `n_paired`, the number of subjects or clusters that are in more than one group; `choices`;
#'   and `notes`.
#' @examplesIf mggmfdr_available()
#' set.seed(1)
#' before <- sample_mggm(30, band_graph(8), hub_graph(10))
#' after <- sample_mggm(30, band_graph(8), diag(10))
#' x <- array(c(before, after), c(8, 10, 60))
#' comparison <- mggm_compare(x, by = rep(c("before", "after"), each = 30))
#' summary(comparison)
#' plot(comparison, "cols")
#' @export
mggm_compare <- function(x, by, ..., levels = NULL, alpha = 0.1, contrast = NULL, adjust = NULL) {
  if (missing(by) || is.null(by)) abort("type", "by must give each observation's group.")
  own <- list(by = by, levels = levels, alpha = alpha, contrast = as_contrast(contrast),
              adjust = adjust)
  request <- request_from(x, list(...), own)
  with_call(new_fit(call_python("analyse", request)), match.call(), "mggm_compare")
}

as_contrast <- function(weights) {
  if (is.null(weights)) return(NULL)
  if (!is.numeric(weights) || is.null(names(weights))) {
    abort("type", "contrast must be a named vector of weights, such as c(low = -1, high = 1).")
  }
  list(levels = names(weights), weights = as.vector(weights))
}

#' Test which edges change with a covariate
#'
#' Regresses every partial correlation on a number, such as age or dose, with the false discovery
#' rate controlled among each graph's slopes. The covariates' effects on the nodes' means and
#' variances are removed first. They may differ within a group, as between a subject's sessions.
#'
#' @inheritParams mggm_compare
#' @param x The data, as for [mggm_table()], [mggm_series()] or [mggm_fdr()].
#' @param on The covariate: a column's name, a formula such as `~ log(dose)`, or a vector.
#' @param alpha The false discovery rate among each graph's slopes.
#' @return A list of class `mggmfdr_regression`, which is like the result of [mggm_compare()], with
#'   `slope` for `difference`. A slope is the change in partial correlation for one unit of `on`.
#'   Its `levels` are a low and a high value of `on`, and `results` has the graphs predicted there.
#' @examplesIf mggmfdr_available()
#' set.seed(1)
#' people <- data.frame(age = runif(2000, 20, 70), a = rnorm(2000), c = rnorm(2000))
#' people$b <- rnorm(2000) + (people$age - 20) / 100 * people$a
#' regression <- mggm_regress(people, on = "age")
#' summary(regression)
#' plot(regression)
#' @export
mggm_regress <- function(x, on, ..., adjust = NULL, alpha = 0.1) {
  if (missing(on) || is.null(on)) abort("type", "on must give a number for each observation.")
  own <- list(on = on, adjust = adjust, alpha = alpha)
  request <- request_from(x, list(...), own)
  with_call(new_fit(call_python("analyse", request)), match.call(), "mggm_regress")
}

is_regression <- function(x) inherits(x, "mggmfdr_regression")

# What an edge of these results is.
edge_noun <- function(x) {
  if (is_regression(x)) "slope" else if (is_comparison(x)) "difference" else "edge"
}

is_comparison <- function(x) inherits(x, "mggmfdr_comparison")

# The groups' names in figures. Bare numbers get their column's name.
set_names <- function(x) {
  name <- c(x[["on"]], x[["by"]])
  is_bare <- length(name) && !anyNA(suppressWarnings(as.numeric(x$levels)))
  if (is_bare) paste(name, "=", x$levels) else x$levels
}

# What is tested, in the groups' names.

question_of <- function(x) {
  if (is_regression(x)) return(paste("Change with", short_labels(x$on)))
  weights <- contrast_of(x)
  if (is.null(weights)) return("Highest - lowest")
  sizes <- ifelse(abs(weights) == 1, "", sprintf("%.3g x ", abs(weights)))
  terms <- paste0(ifelse(weights > 0, "+ ", "- "), sizes, short_labels(x$levels))[weights != 0]
  sub("^[+] ", "", paste(terms, collapse = " "))
}
