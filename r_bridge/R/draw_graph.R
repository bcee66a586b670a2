draw_graph <- function(panel) {
  nodes <- panel$nodes
  ring <- is_ring(panel)
  frame_graph(panel, ring)
  draw_edges(panel)
  fill <- if (is.null(nodes[["group"]])) "white" else group_colours[nodes$group]
  if (panel$kind == "line") {
    graphics::points(nodes$x, nodes$y, pch = 21, bg = fill, col = "grey20",
                     cex = min(1.5, max(0.4, 7 / sqrt(nrow(nodes)))))
    ticks <- line_ticks(panel, graphics::par("pin")[1] / (0.6 * line_height()))
    label_ticks(1, ticks, nodes$label[ticks], 0.65)
  } else {
    graphics::symbols(nodes$x, nodes$y, circles = rep(panel$radius, nrow(nodes)), inches = FALSE,
                      add = TRUE, bg = fill, fg = "grey20", lwd = 0.9, xpd = NA)
    (if (ring) label_ring else if (is.null(nodes[["inside"]])) draw_labels else label_inside)(panel)
  }
  draw_legends(panel)
}

# Whether the labels stand round a circle of nodes.
is_ring <- function(panel) {
  panel$kind == "circle" && is.null(panel$nodes[["inside"]]) &&
    nrow(panel$nodes) <= panel$max_labels
}

draw_edges <- function(panel) {
  edges <- panel$edges
  opacities <- edge_opacity(panel, edges$effect)
  widths <- line_width(panel, edges$effect)
  shapes <- lapply(panel[c("paths", "heads")], function(table) split(table[-1], table$edge))
  for (k in seq_len(nrow(edges))) {
    colour <- grDevices::adjustcolor(panel$colours[[edges$sign[k]]], opacities[k])
    graphics::lines(shapes$paths[[k]], col = colour, lwd = widths[k], lty = 1 + edges$later[k],
                    lend = "butt", xpd = NA)
    if (length(shapes$heads)) {
      graphics::polygon(shapes$heads[[k]], col = colour, border = NA, xpd = NA)
    }
  }
}

label_inside <- function(panel) {
  nodes <- panel$nodes
  points <- graphics::par("ps") * graphics::par("cex")
  widths <- graphics::strwidth(nodes$inside, "inches") * 72 / points
  sizes <- pmin(fitted_sizes(nodes$inside, widths) * 72 * panel$radius / graphics::xinch(1), 10)
  old <- graphics::par(lheight = 0.8)
  on.exit(graphics::par(old))
  graphics::text(nodes$x, nodes$y, nodes$inside, cex = sizes / points, col = label_colours(nodes),
                 xpd = NA)
}

label_colours <- function(nodes) {
  fills <- if (is.null(nodes[["group"]])) "" else group_colours[nodes$group]
  ifelse(fills == "#000000", "white", "black")
}

# The key to numbered nodes, as lines of at most so many characters. No entry is broken.
key_lines <- function(panel, characters) {
  entries <- gsub(" ", "\001", paste(panel$key, collapse = ";\n"), fixed = TRUE)
  gsub("\001", " ", strwrap(entries[nzchar(entries)], characters), fixed = TRUE)
}

key_size <- 0.6

own_key_lines <- function(panel) {
  key_lines(panel, graphics::par("fin")[1] / graphics::strwidth("n", "inches", key_size))
}

# R's unit of width is three quarters of a point.
line_width <- function(panel, effect) {
  pmax(min(0.4, panel$widest / 5), panel$widest * abs(effect) / panel$largest) / 0.75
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
  below <- axes[1] + 2 + 1.4 * !is.null(nodes[["group"]])
  graphics::par(mar = c(below, axes[2], 3 - 1.4 * is_compact(panel), 0.5))
  graphics::plot.new()
  if (length(key <- own_key_lines(panel))) {  # whose length depends on the figure's width
    graphics::par(mar = graphics::par("mar") + c(key_size * length(key), 0, 0, 0))
  }
  if (ring) {
    half <- min(graphics::par("pin")) / 2
    reach <- 1.1 / (1 - min(0.55, max(graphics::strwidth(nodes$label, "inches", 0.75)) / half))
    graphics::plot.window(c(-reach, reach), c(-reach, reach), asp = 1, xaxs = "i", yaxs = "i")
  } else if (panel$kind == "line") {
    graphics::plot.window(range(nodes$x), c(0, arc_height(panel$top)))
    graphics::axis(2, arc_height(step_ticks(panel)), step_ticks(panel), las = 1, cex.axis = 0.8)
    graphics::title(ylab = "Steps between the two nodes", line = 2.3, cex.lab = 0.8)
  } else if (!is.null(nodes[["inside"]])) {
    reach <- c(-1, 1) * panel$padding
    graphics::plot.window(range(nodes$x) + reach, range(nodes$y) + reach, asp = 1, xaxs = "i",
                          yaxs = "i")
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

label_ring <- function(panel) {
  nodes <- panel$nodes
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
    room <- 0.94 * graphics::xinch(graphics::par("fin")[1])
    show(0.7 * min(1, room / show(0.7, FALSE)$w), TRUE)$top
  }
  effects <- signif(panel$largest * c(1, 0.25, if (panel$signed) c(-0.25, -1)), 2)
  top <- graphics::grconvertY(0, "nfc")
  if (length(lines <- own_key_lines(panel))) {
    step <- graphics::yinch(key_size * line_height())
    graphics::text(graphics::grconvertX(0.02, "nfc"), top + step * (rev(seq_along(lines)) - 0.3),
                   lines, adj = 0, cex = key_size, xpd = NA)
    top <- top + step * length(lines)
  }
  if (nrow(panel$edges)) {
    top <- key(top, legend = sprintf("%+g  ", effects), title = panel$quantity,
               col = panel$colours[sign_of(effects)], lwd = line_width(panel, effects),
               seg.len = 1.4, x.intersp = 0.7)
  }
  if (!is.null(groups <- panel$nodes[["group"]])) {
    key(top, legend = paste0(short_labels(paste(levels(groups))), "  "), pch = 21, pt.cex = 1.2,
        pt.bg = group_colours, col = "grey20")
  }
}
