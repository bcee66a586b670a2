#' Test only some of the pairs
#'
#' Controls the false discovery rate among the pairs that you ask about. Picking pairs out of
#' [edge_table()] does not: strong links elsewhere loosen the threshold, and most of the few that
#' are picked can then be false. Choose the pairs before you see the results. Each is still adjusted
#' for all the nodes of the fit.
#'
#' @param fit A fit, a comparison or a regression.
#' @param nodes The labels of the nodes whose pairs are kept.
#' @param others If given, keep the pairs between `nodes` and these instead.
#' @param axis The graph to restrict. A matrix or a tensor needs it; for series the default is all.
#' @return An object like `fit`, whose graph has only those nodes. The p-values of the pairs that
#'   are not tested are `NaN`.
#' @examplesIf mggmfdr_available()
#' fit <- mggm_table(swiss)
#' edge_table(restrict(fit, "Fertility", c("Education", "Catholic")))
#' @export
restrict <- function(fit, nodes, others = NULL, axis = NULL) {
  labels <- graph_of(fit, if (is.null(axis)) tested_axes(fit)[[1]] else as.character(axis))$labels
  if (is.null(axis) && !is_series(fit) && length(tested_axes(fit)) > 1) {
    abort("value", "Say which axis the nodes are on: ", toString(tested_axes(fit)), ".")
  }
  positions <- function(given) {
    if (length(absent <- setdiff(as.character(given), labels)) || !length(given)) {
      abort("value", "Name some of the nodes, which are ", toString(labels, width = 200),
            if (length(absent)) paste(", and not", toString(absent, width = 200)), ".")
    }
    match(as.character(given), labels)
  }
  new_fit(call_python("restrict", list(
    state = fit$state, axis = as.character(if (is.null(axis)) tested_axes(fit)[[1]] else axis),
    every = is.null(axis), nodes = positions(nodes),
    others = if (!is.null(others)) positions(others)
  )))
}

#' Links that are shown to be negligible
#'
#' A missing edge does not show that there is no link. This is an equivalence test, by two one-sided
#' tests, with its own control of the false discovery rate. `edge_table(fit, min_effect = )` lists
#' the links that are shown to be larger than a bound, and `plot(fit, type = "evidence", bound = )`
#' draws each pair as present, negligible or undecided.
#'
#' @inheritParams restrict
#' @inheritParams edge_table
#' @param bound The smallest partial correlation that would matter; or difference, or slope. Choose
#'   it before you see the results.
#' @param axis One of the fit's graphs.
#' @return A data frame like that of [edge_table()], with the statistics and p-values of this test.
#' @examplesIf mggmfdr_available()
#' fit <- mggm_table(quakes)
#' negligible(fit, 0.15)
#' plot(fit, type = "evidence", bound = 0.15)
#' @export
negligible <- function(fit, bound, axis = "cols", all = FALSE) {
  tests_of_size(fit, one_axis(fit, axis, missing(axis)), all, bound = bound)
}

tests_of_size <- function(fit, axis, all, ...) {
  request <- list(state = fit$state, axis = axis, all = check_flag(all, "all"), ...)
  table <- list2DF(call_python("tests_of_size", request))
  table[1:2] <- lapply(table[1:2], function(places) graph_of(fit, axis)$labels[places])
  table
}

#' Plan the next study
#'
#' `forecast()` predicts how many edges a study like this one would find at other sizes, by
#' empirical Bayes. It refuses if these data show no sign of any link. `sample_size()` gives the
#' size at which a link of a given strength would be found, allowing for multiple testing.
#'
#' @param object,fit A fit, a comparison or a regression.
#' @param n The numbers of subjects; or of whatever `groups` label, or of observations. For a
#'   comparison they are the totals over its groups. By default, up to ten times this study's.
#' @param effect The true partial correlation; or difference, or slope. Choose the smallest that
#'   would matter, and not one that this study happened to find.
#' @param power The chance that the link is among the edges.
#' @param axis One of the fit's graphs.
#' @param x A result of `forecast()`.
#' @param ... For `plot()`, the titles `main`, `sub`, `xlab` and `ylab`. Otherwise not used.
#' @return `forecast()` gives a data frame with the size, the expected `n_edges`, and a rough 95%
#'   range `lower` to `upper`. `sample_size()` gives a number.
#' @examplesIf mggmfdr_available()
#' fit <- mggm_table(swiss)
#' forecast(fit, c(100, 200))
#' plot(forecast(fit))
#' sample_size(fit, effect = 0.2)
#' @export
forecast.mggmfdr <- function(object, n = NULL, axis = "cols", ...) {
  refuse_dots(...)
  axis <- one_axis(object, axis, missing(axis))
  found <- call_python("forecast", list(state = object$state, axis = axis, n = n))
  structure(list2DF(found$table), class = c("mggmfdr_forecast", "data.frame"),
            study = unlist(found$study))
}

#' @export
forecast.mggmfdr_comparison <- forecast.mggmfdr

#' @importFrom generics forecast
#' @export
generics::forecast

#' @rdname forecast.mggmfdr
#' @export
sample_size <- function(fit, effect, power = 0.8, axis = "cols") {
  axis <- one_axis(fit, axis, missing(axis))
  call_python("sample_size", list(state = fit$state, axis = axis, effect = effect, power = power))
}

#' @rdname forecast.mggmfdr
#' @export
plot.mggmfdr_forecast <- function(x, ...) {
  study <- attr(x, "study")
  table <- data.frame(n = x[[1]], x[-1])
  figure <- ggplot2::ggplot(table, ggplot2::aes(.data$n, .data$n_edges)) +
    ggplot2::geom_ribbon(ggplot2::aes(ymin = .data$lower, ymax = .data$upper), fill = "grey85") +
    ggplot2::geom_line(colour = sign_colours[[1]]) +
    ggplot2::annotate("point", study[1], study[2], colour = sign_colours[[2]], size = 3) +
    ggplot2::labs(x = capitalised(names(x)[[1]]), y = "Edges found",
                  caption = "The expected number with its range, and this study as a point") +
    ggplot2::expand_limits(y = 0) + ggplot2::theme_classic()
  print_figures(list(figure), FALSE, ...)
  invisible(x)
}

verdict_colours <- c(`Present, positive` = "#b2182b", `Present, negative` = "#2166ac",
                     Negligible = "#d9d9d9", Undecided = "#fee391")

# A heatmap whose pixels number the `verdicts`.
evidence_panel <- function(axis, x, options) {
  if (is.null(options$bound)) abort("value", 'type = "evidence" needs a bound.')
  graph <- graph_of(x, axis)
  small <- negligible(x, options$bound, axis)
  pixels <- ifelse(graph$adjacency, 1 + (effects_of(graph) < 0), 4 + 0 * graph$pvalues)
  earlier <- if (graph$lags) (small$lag - 1) * length(graph$labels) else 0
  cells <- cbind(match(small$source, graph$labels) + earlier, match(small$target, graph$labels))
  pixels[rbind(cells, if (!graph$lags) cells[, 2:1])] <- 3
  counts <- tabulate(pixels[tested_cells(graph)], 4)
  changes <- list(pixels = unname(pixels), subtitle = NULL,
                  verdicts = sprintf("%s (%d)", names(verdict_colours), counts),
                  title = axis_title(x, axis, paste("evidence at a bound of", options$bound)))
  utils::modifyList(heatmap_panel(axis, x, list(), most_pixels = Inf), changes)
}
