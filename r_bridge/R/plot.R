sign_colours <- c(negative = "#2166ac", positive = "#b2182b")

#' Plot a fit
#'
#' In the graph, red is a positive partial correlation and blue a negative one, and width is its
#' size. Python is not needed.
#'
#' @param x A result of [mggm_fdr()] or [mggm_compare()].
#' @param axis `"rows"`, `"cols"`, or both side by side. An axis of length 1 is skipped.
#' @param type `"graph"`; `"heatmap"` of the edges; `"calibration"`, the statistics against their
#'   null distribution; or `"tuning"`, the loss against delta.
#' @param pos For one axis's graph, a matrix of each node's x and y, matched by row name if it has
#'   any. By default a circle, or igraph's layout for more than 40 nodes.
#' @param max_labels In a larger graph, only this many of the best-connected nodes are named.
#' @param ... Passed to [graphics::title()].
#' @return `x`, invisibly.
#' @examplesIf mggmfdr_available()
#' fit <- mggm_fdr(sample_mggm(40, hub_graph(20), band_graph(15)))
#' plot(fit)
#' plot(fit, "cols", type = "calibration")
#' @export
plot.mggmfdr <- function(x, axis = c("rows", "cols"),
                         type = c("graph", "heatmap", "calibration", "tuning"), pos = NULL,
                         max_labels = 70, ...) {
  type <- match.arg(type)
  axis <- Filter(function(each) length(x[[check_axis(each)]]$labels) > 1, axis)
  old <- graphics::par("mar", "mfrow")[c("mar", if (length(axis) > 1) "mfrow")]
  on.exit(graphics::par(old))
  if (length(axis) > 1) graphics::par(mfrow = c(1, 2))
  for (each in axis) {
    graph <- x[[each]]
    switch(type,
      graph = draw_graph(graph, pos, max_labels),
      heatmap = draw_heatmap(graph),
      calibration = draw_calibration(graph),
      tuning = draw_tuning(graph)
    )
    main <- sprintf("%s: %d edges", titled(c(rows = "Rows", cols = "Columns")[[each]], graph),
                    graph$n_edges)
    do.call(graphics::title, utils::modifyList(list(main = main), list(...)))
  }
  invisible(x)
}

#' @describeIn plot.mggmfdr The two sets' graphs beside the pairs that differ, on one layout and one
#'   scale, with a row of panels for each axis.
#' @export
plot.mggmfdr_comparison <- function(x, axis = c("rows", "cols"), pos = NULL, max_labels = 70, ...) {
  axis <- Filter(function(each) length(x[[check_axis(each)]]$labels) > 1, axis)
  old <- graphics::par("mar", "mfrow")
  on.exit(graphics::par(old))
  graphics::par(mfrow = c(length(axis), 3))
  for (each in axis) {
    graphs <- lapply(c(x$results, list(x)), function(fit) fit[[each]])
    either <- list(labels = x[[each]]$labels,
                   adjacency = graphs[[1]]$adjacency | graphs[[2]]$adjacency)
    largest <- max(vapply(graphs, function(g) max(abs(effects_of(g) * g$adjacency)), numeric(1)))
    titles <- c(x$levels, paste(x$levels, collapse = " - "))
    for (k in 1:3) {
      draw_graph(graphs[[k]], pos, max_labels, either, largest)
      main <- sprintf("%s: %d %s %s", titles[k], graphs[[k]]$n_edges,
                      c(x[[each]][["title"]], axis_nouns[[each]])[[1]],
                      if (k < 3) "edges" else "differences")
      do.call(graphics::title, utils::modifyList(list(main = main), list(...)))
    }
  }
  invisible(x)
}

given_positions <- function(pos, labels) {
  pos <- as.matrix(pos)
  if (!is.null(rownames(pos))) pos <- pos[match(labels, rownames(pos)), , drop = FALSE]
  if (!identical(dim(pos), c(length(labels), 2L)) || !all(is.finite(pos))) {
    abort("value", "pos must give a finite x and y for each of the ", length(labels), " nodes.")
  }
  pos
}

default_positions <- function(graph) {
  size <- length(graph$labels)
  if (size > 40 && requireNamespace("igraph", quietly = TRUE)) {
    network <- igraph::graph_from_adjacency_matrix(graph$adjacency * 1, mode = "undirected")
    return(scale(igraph::layout_with_kk(network), scale = FALSE))
  }
  angles <- pi / 2 - 2 * pi * (seq_len(size) - 1) / size
  cbind(cos(angles), sin(angles))
}

draw_graph <- function(graph, pos, max_labels, laid_out = graph, largest = NULL) {
  size <- length(graph$labels)
  on_circle <- is.null(pos) && size <= 40
  pos <- if (is.null(pos)) default_positions(laid_out) else given_positions(pos, graph$labels)
  margin <- if (on_circle) 0.08 + 0.02 * min(max(nchar(graph$labels)), 20) else 0.05
  graphics::par(mar = c(1, 0, 3, 0))
  graphics::plot.new()
  graphics::plot.window(grDevices::extendrange(pos[, 1], f = margin),
                        grDevices::extendrange(pos[, 2], f = 0.1), asp = 1)
  pairs <- ranked_pairs(graph)
  pairs <- pairs[rev(seq_len(nrow(pairs))), , drop = FALSE]
  if (nrow(pairs)) {
    strength <- abs(effects_of(graph)[pairs])
    graphics::segments(pos[pairs[, 1], 1], pos[pairs[, 1], 2],
                       pos[pairs[, 2], 1], pos[pairs[, 2], 2],
                       col = sign_colours[1 + (graph$tvalues[pairs] > 0)],
                       lwd = 0.3 + (if (size <= 40) 5 else 2) * strength / max(strength, largest))
  }
  graphics::points(pos, pch = 21, bg = "white", cex = if (size <= 40) 1.5 else 0.6)
  named <- utils::head(order(-rowSums(graph$adjacency)), max_labels)
  sides <- ifelse(abs(pos[, 1]) < 0.2, ifelse(pos[, 2] > 0, 3, 1), ifelse(pos[, 1] > 0, 4, 2))
  if (length(named)) {
    graphics::text(pos[named, , drop = FALSE], labels = graph$labels[named], xpd = NA,
                   pos = if (on_circle) sides[named] else 3, cex = if (size <= 20) 0.8 else 0.6)
  }
}

draw_heatmap <- function(graph) {
  size <- length(graph$labels)
  values <- graph$partial_correlation * graph$adjacency
  limit <- max(abs(values), 1e-9)
  colours <- grDevices::colorRampPalette(c(sign_colours[1], "white", sign_colours[2]))(101)
  room <- 2 + 0.35 * min(max(nchar(graph$labels)), 20)
  graphics::par(mar = c(room, room, 4, 1))
  graphics::image(seq_len(size), seq_len(size), values, zlim = c(-limit, limit), col = colours,
                  ylim = c(size + 0.5, 0.5), axes = FALSE, ann = FALSE)
  ticks <- seq(1, size, by = ceiling(size / 30))
  for (side in 1:2) graphics::axis(side, ticks, graph$labels[ticks], las = 2, cex.axis = 0.7)
  graphics::mtext(sprintf("Partial correlation, from %.2f (blue) to %.2f (red)", -limit, limit),
                  cex = 0.7)
  graphics::box()
}

draw_calibration <- function(graph) {
  values <- graph$tvalues[upper.tri(graph$tvalues)]
  shown <- abs(values) <= 8
  grid <- seq(-8, 8, length.out = 400)
  null <- stats::dt(grid, if (is.null(graph$df_resid)) Inf else graph$df_resid) * length(values) / 4
  counts <- tabulate(findInterval(values[shown], seq(-8, 8, 0.25), rightmost.closed = TRUE), 64)
  graphics::plot(grid, null, type = "n", ylim = c(0, max(null, counts)), ylab = "Pairs",
                 xlab = sprintf("Statistic (%d beyond 8 not shown)", sum(!shown)))
  graphics::rect(seq(-8, 7.75, 0.25), 0, seq(-7.75, 8, 0.25), counts, col = "grey75", border = NA)
  graphics::lines(grid, null)
}

draw_tuning <- function(graph) {
  if (is.null(graph$tuning)) abort("value", 'Nothing was tuned: the method is "auto" or "mle".')
  graphics::plot(graph$tuning, type = "b", pch = 20, xlab = "delta", ylab = "Tuning loss")
  graphics::points(graph$delta, min(graph$tuning$loss), pch = 19, cex = 1.5, col = sign_colours[2])
}
