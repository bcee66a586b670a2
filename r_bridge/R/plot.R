#' Plot a fit or a comparison
#'
#' In a graph, red is a positive partial correlation and blue a negative one. Width is its size, on
#' a scale that each axis has for itself. With up to 40 nodes, the labels stand inside them; if some
#' are too long, the nodes are numbered and a key names them. For a comparison, the groups' graphs
#' stand beside the pairs that differ, on one layout. If none differs, the largest differences are
#' shown with their intervals. `plot()` uses base graphics, and ggplot2's `autoplot()` takes the
#' same arguments. Only intervals and influence need Python.
#'
#' @param x A result of [mggm_fdr()] or [mggm_compare()].
#' @param axis One or more of the fit's graphs, such as `"rows"` or `"lagged"`; by default all. An
#'   axis of length 1 is skipped. In a lagged graph, a loop is a node's own lag.
#' @param type `"graph"`; `"heatmap"` of the edges; `"calibration"`, the statistics against their
#'   null distribution; `"tuning"`, the loss against delta; `"intervals"`, a forest plot of the
#'   edges with their confidence intervals; `"influence"`, one of [influence_table()]; or
#'   `"evidence"`, each pair as present, negligible or undecided.
#' @param bound For `"evidence"`, the bound of [negligible()].
#' @param pos For one axis's graph, a matrix of each node's x and y, such as longitude and latitude
#'   or the result of [node_layout()]. It is matched by row name if it has any. Keys named like
#'   latitude and longitude are used unasked.
#' @param max_labels In a larger graph, only the best-connected nodes are named, as far as there is
#'   room.
#' @param ... Passed to [graphics::title()].
#' @param max_edges Draw at most this many edges, the strongest, and say so in the title. `Inf`
#'   draws all. For intervals the default is 30.
#' @param min_strength Draw only edges whose partial correlation is at least this large in size.
#' @param node_groups For one axis, a group for each node, matched by name if it has names. A graph
#'   colours the groups, and a heatmap puts each one's nodes together.
#' @param ordered Whether to put the nodes on a line in their order, with the edges as arcs. By
#'   default that is done for more than 40 nodes if their labels are dates or fractions in
#'   increasing order, or if they are numbered and mostly joined to their neighbours.
#' @param level The confidence level of the intervals.
#' @param layout In place of `pos` or `ordered`: `"spring"`, `"circle"` or `"line"`. The usual
#'   default is `"spring"`, which puts strongly joined nodes close together, and needs igraph.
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
                         bound = NULL) {
  type <- plot_type(type)
  options <- arguments_of(except = c("x", "axis", "type", "..."))
  panels <- panels_of(x, chosen_axes(x, axis, missing(axis)), type, options, names(match.call()))
  old <- graphics::par(c("mar", "lheight", if (length(panels) > 1) c("mfrow", "cex", "oma")))
  on.exit(graphics::par(old))
  if (length(panels) > 1) {
    count <- if (is_comparison(x) && type == "graph") length(x$levels) + 1 else length(panels)
    across <- panels_across(length(panels), count)
    graphics::par(mfrow = c(ceiling(length(panels) / across), across),
                  cex = if (length(panels) > 2) 0.8 else 1)
  }
  key <- shared_key(panels)
  if (length(key)) {
    panels <- lapply(panels, utils::modifyList, list(key = NULL))
    graphics::par(oma = c(0.75 * length(key) + 0.3, 0, 0, 0))
  }
  for (panel in panels) {
    switch(panel$type, graph = draw_graph, heatmap = draw_heatmap, intervals = draw_intervals,
           calibration = draw_calibration, tuning = draw_tuning)(panel)
    above <- graphics::par("mar")[3] - 3 + 0.7 * is_compact(panel)
    style <- across_panel(panel$title, 0.9)
    heading <- list(main = panel$title, cex.main = style$cex, adj = style$adj, line = above + 1.2,
                    font.main = 1)
    do.call(graphics::title, utils::modifyList(heading, list(...)))
    if (!is.null(panel$subtitle)) {
      style <- across_panel(panel$subtitle, 0.75)
      graphics::mtext(panel$subtitle, line = above + 0.1, adj = style$adj,
                      cex = graphics::par("cex") * style$cex)
    }
  }
  if (length(key)) graphics::mtext(key, 1, 0.75 * seq_along(key) - 0.8, TRUE, cex = key_size)
  invisible(x)
}

# The lines of the key to numbered nodes, if several panels have the same.
shared_key <- function(panels) {
  keys <- unique(Filter(length, lapply(panels, `[[`, "key")))
  if (length(panels) == 1 || length(keys) != 1) return(NULL)
  letter <- graphics::strwidth("n", "inches", key_size / graphics::par("cex"))
  key_lines(list(key = keys[[1]]), graphics::par("din")[1] / letter)
}

#' @export
plot.mggmfdr_comparison <- plot.mggmfdr

# A line for each axis's `count` panels if there are several axes, or else the largest panels.
panels_across <- function(total, count) {
  if (total > count) return(if (count %in% c(2, 4)) count else 3)
  inches <- graphics::par("din")
  across <- rev(seq_len(total))
  across[which.max(pmin(inches[1] / across, inches[2] / ceiling(total / across)))]
}

plot_type <- function(type) {
  types <- eval(formals(plot.mggmfdr)$type)
  # Programs may pass the whole default, or that of an older release.
  match.arg(if (length(type) > 1 && all(type %in% types)) type[[1]] else type, types)
}

# The size of text, at most `cex`, at which it is no wider than so many inches.
fitting <- function(text, inches, cex) {
  min(cex, 0.95 * inches / max(graphics::strwidth(text, "inches"), 1e-9))
}

# The size and alignment of a panel's heading. It is centred, unless it can be larger flush right,
# where it may extend over the left margin.
across_panel <- function(text, cex) {
  width <- graphics::par("pin")[1]
  margins <- graphics::par("mai")[c(2, 4)]
  centred <- fitting(text, 0.95 * (width + 2 * min(margins)), cex)
  flush <- fitting(text, 0.95 * (width + margins[1]), cex)
  list(cex = max(centred, flush), adj = if (flush > centred) 1 else 0.5)
}

# The lines of margin that labels need, up to a third of the figure.
lines_for <- function(labels, cex) {
  inches <- max(0, graphics::strwidth(labels, "inches", cex = cex))
  min(inches, min(graphics::par("fin")) / 2.5) / line_height() + 1.2
}

line_height <- function() graphics::par("cin")[2] * graphics::par("cex")

# Label every tick, at a size at which neighbours do not touch.
label_ticks <- function(side, at, labels, cex) {
  if (!length(at)) return()
  along <- 2 - side %% 2
  unit <- graphics::par("pin")[along] / abs(diff(graphics::par("usr")[2 * along - 1:0]))
  room <- unit * min(diff(at), Inf) / (0.8 * line_height())
  cex <- min(room, fitting(labels, graphics::par("mai")[side] - 0.6 * line_height(), cex))
  graphics::axis(side, at, FALSE, lwd = 0, lwd.ticks = 0.5, tcl = -0.2)
  graphics::mtext(labels, side, 0.4, at = at, las = 2, cex = cex * graphics::par("cex"))
}

clipped_pixels <- function(panel) pmax(pmin(panel$pixels, panel$limit), -panel$limit)

draw_heatmap <- function(panel) {
  verdicts <- panel[["verdicts"]]
  size <- ncol(panel$pixels)
  rows <- nrow(panel$pixels)
  colours <- grDevices::colorRampPalette(c(sign_colours[1], "white", sign_colours[2]))(101)
  room <- lines_for(panel$row_labels, 0.7)
  above <- if (length(panel$groups)) lines_for(panel$groups, 0.7) else 0
  graphics::par(mar = c(room, room, 3 + above, if (is.null(verdicts)) 4.5 else 8))
  graphics::plot.new()
  graphics::plot.window(c(0.5, size + 0.5), c(rows + 0.5, 0.5), xaxs = "i", yaxs = "i")
  if (is.null(verdicts)) graphics::rect(0.5, 0.5, size + 0.5, rows + 0.5, col = "grey80", lty = 0)
  raster <- identical(grDevices::dev.capabilities()$rasterImage, "yes")
  cells <- if (is.null(verdicts)) {
    list(z = t(clipped_pixels(panel)), zlim = c(-1, 1) * panel$limit, col = colours)
  } else {
    list(z = t(panel$pixels), zlim = c(0.5, 4.5), col = verdict_colours)
  }
  do.call(graphics::image, c(list(seq_len(size), seq_len(rows)), cells, add = TRUE,
                             useRaster = raster))
  graphics::abline(v = panel$rules, h = panel$row_rules, col = "grey20", lwd = 0.7)
  graphics::box()
  label_ticks(3, panel$middles, panel$groups, 0.7)
  label_ticks(1, panel$ticks, panel$labels, 0.7)
  label_ticks(2, panel$row_ticks, panel$row_labels, 0.7)
  if (!is.null(verdicts)) {
    return(graphics::legend(size + 0.5, 0.5, verdicts, fill = verdict_colours, bty = "n", cex = 0.7,
                            xpd = NA))
  }

  across <- size + 0.5 + c(0.5, 1.2) * line_height() * size / graphics::par("pin")[1]
  height <- function(value) (rows + 1) / 2 - 0.4 * rows * value / panel$limit
  steps <- height(seq(-1, 1, length.out = 102) * panel$limit)
  graphics::rect(across[1], steps[-102], across[2], steps[-1], col = colours, border = colours,
                 xpd = NA)
  ticks <- Filter(function(value) abs(value) <= panel$limit, pretty(c(-1, 1) * panel$limit))
  graphics::axis(4, height(ticks), ticks, pos = across[2], las = 1, cex.axis = 0.7, tcl = -0.2,
                 mgp = c(0, 0.4, 0))
  graphics::mtext(panel$quantity, 4, 3.2, cex = 0.8 * graphics::par("cex"))
}

draw_intervals <- function(panel) {
  edges <- panel$edges
  places <- seq_len(nrow(edges))
  colours <- panel$colours[edges$sign]
  graphics::par(mar = c(4.5, lines_for(edges$name, 0.7), 3, 1))
  graphics::plot.new()
  graphics::plot.window(range(0, edges$lower, edges$upper), c(0, nrow(edges) + 1), yaxs = "i")
  graphics::abline(v = 0, lty = 2, col = "grey40")
  graphics::segments(edges$lower, places, edges$upper, places, col = colours)
  graphics::points(edges$effect, places, pch = 21, cex = 0.8, col = colours,
                   bg = ifelse(edges$reject, colours, "white"))
  graphics::axis(1, cex.axis = 0.8)
  graphics::box(bty = "l")
  label_ticks(2, places, edges$name, 0.7)
  style <- across_panel(panel$xlab, 0.9)
  graphics::title(xlab = panel$xlab, line = 3, cex.lab = style$cex, adj = style$adj)
}

draw_calibration <- function(panel) {
  bars <- panel$bars
  graphics::par(mar = c(6.5, 4, 3, 1))
  graphics::plot(panel$null, type = "n", ylim = c(0, 1.25 * max(panel$null$y, bars$all)),
                 xlab = panel$xlab, ylab = "Pairs", bty = "l")
  graphics::rect(bars$left, 0, bars$right, bars$others, col = "grey75", border = NA)
  graphics::rect(bars$left, bars$others, bars$right, bars$all, col = sign_colours[2], border = NA)
  graphics::lines(panel$null)
  graphics::title(sub = how_to_read, line = 5, col.sub = "grey30",
                  cex.sub = fitting(how_to_read, graphics::par("pin")[1] + 0.3, 0.7))
  graphics::legend("topright", c("Other pairs", "Edges", panel$law), pch = c(15, 15, NA),
                   lty = c(NA, NA, 1), col = c("grey75", sign_colours[2], "black"), bty = "n",
                   cex = 0.8)
}

draw_tuning <- function(panel) {
  graphics::par(mar = c(4.5, 4, 3, 1))
  graphics::plot(panel$curve, type = "o", pch = 20, xlab = "Penalty delta", ylab = "Tuning loss",
                 log = if (panel$log) "y" else "", bty = "l")
  graphics::points(panel$best, pch = 19, cex = 1.5, col = sign_colours[2])
}
