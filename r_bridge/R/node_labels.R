# Naming the nodes of a graph, so that no label covers a node or another label.

label_points <- function(panel) if (nrow(panel$nodes) <= 25) 9 else 8 - (nrow(panel$nodes) > 100)

# Place up to `most` labels, the best-connected nodes' first. All is in inches: the `nodes` with
# their radius and their label's width, the `lines` of points along the edges, and the `frame`
# around it all. A label that is `far` from its node needs a line from there to its foot.
free_places <- function(nodes, height, most, lines, frame) {
  gaps <- rep(c(1.5, 12, 24)[seq_len(if (nrow(nodes) <= most) 3 else 1)], each = 8) / 72
  across <- rep_len(c(0, 0, 1, -1, 1, -1, 1, -1), length(gaps))
  up <- rep_len(c(1, -1, 0, 0, 1, 1, -1, -1), length(gaps))
  clearance <- 1 / 72
  near <- 7 / 72
  labels <- cbind(nodes, far = FALSE, from_x = nodes$x, from_y = nodes$y)
  named <- integer()
  for (k in utils::head(order(-nodes$degree), max(500, min(most, nrow(nodes))))) {
    if (length(named) >= most) break
    half <- nodes$width[k] / 2
    reach <- (nodes$radius[k] + gaps) / sqrt(across^2 + up^2)
    x <- nodes$x[k] + across * (half + reach)
    y <- nodes$y[k] + up * (height / 2 + reach)
    beyond <- function(others) {
      list(x = abs(outer(others$x, x, "-")) - half, y = abs(outer(others$y, y, "-")) - height / 2)
    }
    sides <- beyond(nodes)
    apart <- sqrt(pmax(sides$x, 0)^2 + pmax(sides$y, 0)^2) - nodes$radius
    sides <- beyond(labels[named, ])
    meets <- sides$x < labels$width[named] / 2 + clearance & sides$y < height / 2 + clearance
    free <- !colSums(meets) & !colSums(apart <= clearance) & x - half >= frame[1] &
      x + half <= frame[2] & y - height / 2 >= frame[3] & y + height / 2 <= frame[4]
    if (!any(free)) next
    # It is best to hide no edge, to be near no other node, and to need no line.
    sides <- beyond(lines)
    cost <- sqrt(colSums(sides$x < 0 & sides$y < 0)) + 36 * gaps +
      8 * (colSums(apart < near) - (gaps < near))
    best <- which(free)[which.min(cost[free])]
    labels[k, c("x", "y", "far")] <- list(x[best], y[best], gaps[best] > near)
    named <- c(named, k)
  }
  labels <- labels[named, ]
  within <- function(value, middle, half) pmin(pmax(value, middle - half), middle + half)
  cbind(labels, foot_x = within(labels$from_x, labels$x, labels$width / 2),
        foot_y = within(labels$from_y, labels$y, height / 2))
}

# A ggplot's size is known only when it is drawn, so its labels are placed then.
gg_labels <- function(panel) {
  draw_panel <- function(data, panel_params, coord) {
    placed <- function(points) coord$transform(points, panel_params)
    step <- diff(placed(data.frame(x = 0:1, y = 0))$x)
    grid::gTree(nodes = placed(panel$nodes), lines = placed(panel$lines),
                radius = panel$radius * abs(step),
                most = panel$max_labels, size = label_points(panel), cl = "mggmfdr_labels")
  }
  geom <- ggplot2::ggproto(NULL, ggplot2::Geom, draw_panel = draw_panel)
  ggplot2::layer(geom = geom, stat = "identity", position = "identity")
}

#' @exportS3Method grid::makeContent
makeContent.mggmfdr_labels <- function(x) { # nolint: object_name_linter.
  inches <- function(values) grid::unit(values, "inches")
  across <- grid::convertWidth(grid::unit(1, "npc"), "inches", TRUE)
  up <- grid::convertHeight(grid::unit(1, "npc"), "inches", TRUE)
  in_inches <- function(points) data.frame(x = points$x * across, y = points$y * up)
  font <- grid::gpar(fontsize = x$size)
  inside <- x$nodes[["inside"]]
  widths <- vapply(if (is.null(inside)) x$nodes$label else inside, function(label) {
    grid::convertWidth(grid::grobWidth(grid::textGrob(label, gp = font)), "inches", TRUE)
  }, 1, USE.NAMES = FALSE)
  if (!is.null(inside)) {
    sizes <- pmin(fitted_sizes(inside, widths * 72 / x$size) * 72 * x$radius * across, 10)
    font <- grid::gpar(fontsize = sizes, lineheight = 0.8, col = label_colours(x$nodes))
    labels <- grid::textGrob(inside, x$nodes$x, x$nodes$y, gp = font)
    return(grid::setChildren(x, grid::gList(labels)))
  }
  height <- 1.1 * x$size / 72
  nodes <- cbind(in_inches(x$nodes), x$nodes[c("label", "degree")], width = widths + 0.04,
                 radius = x$radius * across + 0.01)
  placed <- free_places(nodes, height, x$most, in_inches(x$lines), c(0, across, 0, up))
  if (!nrow(placed)) return(x)
  far <- placed[placed$far, ]
  grid::setChildren(x, grid::gList(
    if (nrow(far)) {
      grid::segmentsGrob(far$from_x, far$from_y, far$foot_x, far$foot_y, "inches",
                         gp = grid::gpar(lty = 3))
    },
    grid::rectGrob(inches(placed$x), inches(placed$y), inches(placed$width), inches(height),
                   gp = grid::gpar(col = NA, fill = "white", alpha = 0.75)),
    grid::textGrob(placed$label, inches(placed$x), inches(placed$y), gp = font)
  ))
}
