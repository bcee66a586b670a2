#' Plot a fit or a comparison
#'
#' In a graph, red is a positive partial correlation and blue a negative one. Width is its size, on
#' a scale that each axis has for itself. With up to 40 nodes, the labels stand inside them; if some
#' are too long, the nodes are numbered and a key names them. For a comparison, the groups' graphs
#' stand beside the pairs that differ, on one layout. If none differs, the largest differences are
#' shown with their intervals. `plot()` prints the figures of ggplot2's `autoplot()`, which takes
#' the same arguments. Only intervals and influence need Python.
#'
#' @param x A result of [mggm_fdr()] or [mggm_compare()].
#' @param axis One or more of the fit's graphs, such as `"rows"` or `"lagged"`; by default all. An
#'   axis of length 1 is skipped. In a lagged graph, a loop is a node's own lag.
#' @param type `"graph"`; `"heatmap"` of the edges; `"calibration"`, the statistics against their
#'   null distribution; `"tuning"`, the loss against delta; `"intervals"`, a forest plot of the
#'   edges with their confidence intervals; `"influence"`, one of [influence_table()]; or
#'   `"evidence"`, each pair as present, negligible or undecided.
#' @param bound For `"evidence"`, the bound of [negligible()].
#' @param all Whether a graph shows the other pairs' estimates faintly under its edges.
#' @param pos For one axis's graph, a matrix of each node's x and y, such as longitude and latitude
#'   or the result of [node_layout()]. It is matched by row name if it has any. Keys named like
#'   latitude and longitude are used unasked.
#' @param max_labels In a larger graph, only the best-connected nodes are named, as far as there is
#'   room.
#' @param ... The titles `main`, `sub`, `xlab` and `ylab`.
#' @param max_edges Draw at most this many edges, the strongest, and say so in the title. `Inf`
#'   draws all. For intervals the default is 30.
#' @param min_strength Draw only edges whose partial correlation is at least this large in size.
#' @param node_groups For one axis, a group for each node, matched by name if it has names. A graph
#'   colours the groups, and a heatmap puts each one's nodes together.
#' @param ordered Whether to put the nodes on a line in their order, with the edges as arcs. By
#'   default that is done if the labels lie on a scale, as dates and wavelengths do, or if over 40
#'   numbered nodes are mostly joined to their neighbours.
#' @param level The confidence level of the intervals.
#' @param layout In place of `pos` or `ordered`: `"spring"`, `"circle"` or `"line"`. The usual
#'   default is `"spring"`, which puts strongly linked nodes close together.
#' @param colors The colours of positive and of negative edges, or `"qgraph"` for that package's.
#' @inheritParams influence_table
#' @return `x`, invisibly.
#' @seealso [autoplot.mggmfdr()]
#' @examplesIf mggmfdr_available()
#' fit <- mggm_fdr(sample_mggm(40, hub_graph(20), band_graph(15)), method = "auto")
#' plot(fit)
#' plot(fit, "rows", min_strength = 0.2, node_groups = rep(c("left", "right"), each = 10))
#' plot(fit, "cols", type = "intervals")
#' @export
plot.mggmfdr <- function(x, axis = c("rows", "cols"),
                         type = c("graph", "heatmap", "calibration", "tuning", "intervals",
                                  "influence", "evidence"),
                         pos = NULL, max_labels = 70, ..., max_edges = 200, min_strength = 0,
                         node_groups = NULL, ordered = NULL, level = 0.95, layout = NULL,
                         colors = NULL, communities = NULL, reference = NULL, direction = "both",
                         bound = NULL, all = FALSE) {
  options <- arguments_of(except = c("x", "axis", "type", "..."))
  axes <- chosen_axes(x, axis, missing(axis))
  figures <- figures_of(x, axes, match.arg(type), options, names(match.call()))
  print_figures(figures, is_comparison(x) && length(axes) > 1, ...)
  invisible(x)
}

# A ggplot for each panel. The graphs of a comparison's axis are the facets of one.
figures_of <- function(x, axes, type, options, given) {
  if (is_comparison(x) && length(axes) > 1) {
    return(do.call(c, lapply(axes, figures_of, x = x, type, options, given)))
  }
  panels <- panels_of(x, axes, type, options, given)
  facets <- is_comparison(x) & vapply(panels, `[[`, "", "type") == "graph"
  c(if (any(facets)) list(gg_graph(panels[facets])), lapply(panels[!facets], gg_panel))
}

# Print ggplots on one page, `stacked` or else as large as it allows. The dots name their titles.
print_figures <- function(figures, stacked = FALSE, ...) {
  titles <- list(...)
  labels <- c(main = "title", sub = "caption", xlab = "x", ylab = "y")
  do.call(refuse_dots, titles[!names(titles) %in% names(labels)])
  titles <- do.call(ggplot2::labs, stats::setNames(titles, labels[names(titles)]))
  inches <- grDevices::dev.size()
  across <- rev(seq_len(if (stacked) 1 else max(length(figures), 1)))
  sides <- pmin(inches[1] / across, inches[2] / ceiling(length(figures) / across))
  across <- across[which.max(sides)]
  down <- ceiling(length(figures) / across)
  grid::grid.newpage()
  for (k in seq_along(figures) - 1) {
    place <- grid::viewport((k %% across + 0.5) / across, 1 - (k %/% across + 0.5) / down,
                            1 / across, 1 / down)
    print(figures[[k + 1]] + titles, vp = place)
  }
}

#' @export
plot.mggmfdr_comparison <- plot.mggmfdr
