draw_graph <- function(panel) {
  nodes <- panel$nodes
  ring <- panel$kind == "circle" && nrow(nodes) <= panel$max_labels
  frame_graph(panel, ring)
  colours <- vapply(panel$colours, grDevices::adjustcolor, "", panel$opacity)[panel$edges$sign]
  paths <- split(panel$paths[c("x", "y")], panel$paths$edge)
  widths <- line_width(panel, panel$edges$effect)
  for (k in seq_along(paths)) graphics::lines(paths[[k]], col = colours[k], lwd = widths[k])
  fill <- if (is.null(nodes[["group"]])) "white" else group_colours[nodes$group]
  size <- min(1.5, max(0.4, 7 / sqrt(nrow(nodes))))
  graphics::points(nodes$x, nodes$y, pch = 21, bg = fill, col = "grey20", cex = size)
  if (panel$kind == "line") {
    ticks <- line_ticks(panel, graphics::par("pin")[1] / (0.6 * line_height()))
    label_ticks(1, ticks, nodes$label[ticks], 0.65)
  } else if (ring) {
    label_ring(nodes)
  } else {
    draw_labels(panel, 0.23 * size * line_height())
  }
  draw_legends(panel)
}

# R's unit of width is three quarters of a point.
line_width <- function(panel, effect) {
  pmax(min(0.3, panel$widest / 5), panel$widest * abs(effect) / panel$largest) / 0.75
}

line_ticks <- function(panel, room) {
  size <- nrow(panel$nodes)
  most <- floor(min(panel$max_labels, room))
  if (most < 1) integer() else seq(1, size, by = ceiling(size / most))
}

frame_graph <- function(panel, ring) {
  nodes <- panel$nodes
  axes <- switch(panel$kind, line = c(lines_for(nodes$label, 0.65), 3.5), map = c(3.2, 3.5),
                 c(0, 0.5))
  graphics::par(mar = c(axes[1] + 2.5 + !is.null(nodes[["group"]]), axes[2], 3, 0.5))
  graphics::plot.new()
  if (ring) {
    half <- min(graphics::par("pin")) / 2
    reach <- 1.1 / (1 - min(0.55, max(graphics::strwidth(nodes$label, "inches", 0.75)) / half))
    graphics::plot.window(c(-reach, reach), c(-reach, reach), asp = 1, xaxs = "i", yaxs = "i")
  } else if (panel$kind == "line") {
    graphics::plot.window(range(nodes$x), c(0, arc_height(panel$top)))
    graphics::axis(2, arc_height(step_ticks(panel)), step_ticks(panel), las = 1, cex.axis = 0.8)
    graphics::title(ylab = "Steps between the two nodes", line = 2.3, cex.lab = 0.8)
  } else {
    graphics::plot.window(grDevices::extendrange(nodes$x, f = 0.08),
                          grDevices::extendrange(nodes$y), asp = 1)
  }
  if (panel$kind == "map") {
    for (side in 1:2) graphics::axis(side, las = 1, cex.axis = 0.8, mgp = c(0, 0.7, 0))
    graphics::box()
    graphics::title(xlab = panel$coordinates[1], ylab = panel$coordinates[2], line = 2,
                    cex.lab = 0.8)
  }
}

# Along the radius, where no two can meet; or level, if there are few.
ring_angles <- function(nodes) {
  left <- nodes$x < -1e-9
  if (nrow(nodes) <= 8) {
    return(data.frame(angle = 0, hjust = ifelse(abs(nodes$x) < 1e-9, 0.5, left),
                      vjust = (1 - nodes$y) / 2))
  }
  data.frame(angle = atan2(nodes$y, nodes$x) * 180 / pi + 180 * left, hjust = left + 0, vjust = 0.5)
}

label_ring <- function(nodes) {
  radius <- 1 / graphics::xinch(1)
  cex <- min(fitting(nodes$label, min(graphics::par("pin")) / 2 - 1.03 * radius, 0.75),
             2 * pi * radius / nrow(nodes) / (0.8 * line_height()))
  style <- ring_angles(nodes)
  out <- 1 + 0.5 * line_height() / radius
  for (k in seq_len(nrow(nodes))) {
    graphics::text(out * nodes$x[k], out * nodes$y[k], nodes$label[k], srt = style$angle[k],
                   adj = c(style$hjust[k], style$vjust[k]), cex = cex, xpd = NA)
  }
}

draw_legends <- function(panel) {
  key <- function(bottom, ...) {
    x <- graphics::grconvertX(0.5, "nfc")
    show <- function(cex, plot) {
      graphics::legend(x, bottom, ..., horiz = TRUE, xjust = 0.5, yjust = 0, bty = "n", cex = cex,
                       xpd = NA, plot = plot)$rect
    }
    show(0.7 * min(1, graphics::xinch(graphics::par("fin")[1]) / show(0.7, FALSE)$w), TRUE)$top
  }
  effects <- signif(panel$largest * c(1, 0.25, if (panel$signed) c(-0.25, -1)), 2)
  top <- graphics::grconvertY(0, "nfc")
  if (nrow(panel$edges)) {
    top <- key(top, legend = sprintf("%+g  ", effects), title = panel$quantity,
               col = panel$colours[sign_of(effects)], lwd = line_width(panel, effects))
  }
  if (!is.null(groups <- panel$nodes[["group"]])) {
    key(top, legend = paste0(short_labels(paste(levels(groups))), "  "), pch = 21, pt.cex = 1.2,
        pt.bg = group_colours, col = "grey20")
  }
}
