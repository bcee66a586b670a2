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
#'   data and the fit to check. For `plot()`, arguments of [graphics::title()].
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
  if (!is.null(adjust) && is.null(by) && is.null(on)) abort("value", "adjust needs by or on.")
  if (!is.null(by) && !is.null(on)) abort("value", "Give by or on, not both.")
  request <- request_from(x, list(...), list(by = by, on = on, adjust = adjust),
                          if (!is.null(c(by, on))) only_for_fits)
  fields <- call_python("check", c(request, seeded(list(replications = replications, rng = rng))))
  fields$table <- list2DF(fields$table)
  if (is.null(fields$holds)) fields$holds <- NA
  structure(fields, class = "mggmfdr_check")
}

#' @rdname mggm_check
#' @export
print.mggmfdr_check <- function(x, ...) {
  refuse_dots(...)
  cat(sprintf("Sign-flip check of calibration (%s, %s; %d clusters flipped)\n\n",
              x$method, x$cov_type, x$n_groups))
  if (length(x[["choices"]])) writeLines(c(choice_lines(x), ""))
  print(x$table, digits = 3, row.names = FALSE)
  writeLines(c("", strwrap(x$verdict)))
  print_notes(x$notes)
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
  table <- x$table
  levels <- unique(table$level)
  headings <- check_headings(x)
  side <- match(table$axis, names(headings))
  places <- match(table$level, levels) + 0.07 * (2 * side - 1 - length(headings))
  colours <- rep_len(check_colours, length(headings))
  shapes <- rep_len(c(19, 15, 17, 18), length(headings))
  # Linear up to the exact level and logarithmic beyond it, so that 0 and 100 both have a place.
  height <- function(ratio) ifelse(ratio <= 1, ratio, 1 + log(pmax(ratio, 1)))
  graphics::plot(places, height(table$ratio), pch = shapes[side], col = colours[side],
                 xlim = c(0.5, length(levels) + 0.5), axes = FALSE, ann = FALSE,
                 ylim = c(0, height(max(3, 2 * table$upper))))
  graphics::segments(places, height(table$lower), y1 = height(table$upper), col = colours[side])
  graphics::abline(h = 1, lty = 2, col = "grey40")
  graphics::axis(1, seq_along(levels), format(levels, drop0trailing = TRUE))
  graphics::axis(2, height(ratio_ticks), ratio_ticks, las = 1)
  graphics::box(bty = "l")
  graphics::legend("topleft", headings, pch = shapes, col = colours, bty = "n")
  do.call(graphics::title, utils::modifyList(check_titles(x), list(...)))
  invisible(x)
}

check_colours <- c("#2166ac", "#b2182b", "grey30", "#e69f00")

check_headings <- function(check) {
  axes <- unique(check$table$axis)
  old <- c(rows = "Rows", cols = "Columns")[axes]
  stats::setNames(if (is.null(check[["headings"]])) old else check$headings, axes)
}

ratio_ticks <- c(0, 0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500)

check_titles <- function(check) {
  list(main = sprintf("Null pairs rejected (%s, %s)", check$method, check$cov_type),
       xlab = "Nominal level", ylab = "Rate of rejection / level")
}
