# The panels of graphs, for base graphics and for ggplot2.

# The graphs of series have the same nodes, which are easier to compare in the same places. So have
# those of a comparison's sets, whose widths are on one scale too.
graph_panels <- function(axes, x, options) {
  if (is_comparison(x)) return(do.call(c, lapply(axes, comparison_panels, x, options)))
  do.call(c, lapply(if (is_series(x)) list(axes) else as.list(axes), function(own) {
    titles <- paste0(vapply(own, axis_title, "", x = x, what = "graph"), ": ")
    panels <- sharing_nodes(lapply(own, graph_of, fit = x), titles, "edge", options)
    lapply(panels, function(panel) on_one_scale(list(panel))[[1]])
  }))
}

# If no pair differs, the last panel shows the largest differences with their intervals.
comparison_panels <- function(axis, x, options) {
  own <- graph_of(x, axis)
  graphs <- c(lapply(x$results, graph_of, axis), if (own$n_edges) list(own))
  titles <- paste0(c(x$levels, question_of(x)), ": ")[seq_along(graphs)]
  nouns <- paste(graph_name(x, axis), c(rep("edge", length(x$levels)), "difference"))
  panels <- on_one_scale(sharing_nodes(graphs, titles, nouns[seq_along(graphs)], options))
  panels <- lapply(panels, function(panel) replace(panel, "title", titled(panel$title, own)))
  c(panels, if (!own$n_edges) list(intervals_panel(axis, x, options)))
}

sharing_nodes <- function(graphs, titles, nouns, options) {
  shown <- lapply(graphs, shown_edges, options$max_edges, options$min_strength)
  either <- do.call(rbind, shown)
  lags <- max(vapply(graphs, lags_of, 1))
  layout <- layout_of(graphs[[1]], either, options$pos, options$ordered, options$layout, lags > 0)
  labels <- graphs[[1]]$labels
  links <- unique(either[c("from", "to")])
  nodes <- data.frame(x = layout$points[, 1], y = layout$points[, 2], row.names = NULL,
                      label = short_labels(labels),
                      degree = tabulate(unlist(links), length(labels)))
  nodes$group <- node_groups_of(options$node_groups, graphs[[1]])
  if (any(unplaced <- is.na(nodes$x) & nodes$degree > 0)) {
    abort("value", "pos has no position for ", toString(labels[unplaced], width = 200),
          ", which have edges here.")
  }
  nodes$ring <- if (lags) ring_radius(nodes) * (0.8 + 0.3 * lags) else 0
  most <- check_amount(options$max_labels, "max_labels")
  if (layout$kind == "map" && is.null(options$pos)) most <- 0  # the axes say where they are
  common <- list(type = "graph", kind = layout$kind, coordinates = colnames(layout$points),
                 nodes = nodes[!is.na(nodes$x), ], max_labels = most,
                 lines = points_along(utils::head(links, 2000), nodes),
                 # On a line, short arcs must not be stretched into a wall.
                 top = max(2, abs(links$to - links$from), length(labels) / 3))
  unname(Map(function(graph, edges, title, noun) {
    c(common, graph_panel(graph, edges, nodes, layout$kind),
      list(title = paste0(title, shown_count(graph, edges, noun)),
           colours = colours_of(graph, options$colors)))
  }, graphs, shown, titles, nouns))
}

graph_panel <- function(graph, edges, nodes, kind) {
  paths <- if (lags_of(graph)) arrow_paths(edges, nodes, lag_of(graph, edges$row)) else
    edge_paths(edges, nodes, kind)
  placed <- sum(!is.na(nodes$x))
  list(edges = edges, paths = paths, quantity = quantity_of(graph), signed = is_signed(graph),
       subtitle = if (placed < nrow(nodes)) {
         sprintf("%d of the %d nodes; the others have none of these edges", placed, nrow(nodes))
       } else if (lags_of(graph)) {
         paste0("A ring is a node's own lag", if (lags_of(graph) > 1) "; later lags bend further")
       })
}

points_along <- function(links, nodes) {
  steps <- seq(0.04, 0.96, length.out = 24)
  along <- function(at) c(outer(at[links$from], steps) + outer(at[links$to], 1 - steps))
  data.frame(x = along(nodes$x), y = along(nodes$y))
}

# The height of an arc. In logs, a few long ones leave room for many short ones.
arc_height <- log1p

step_ticks <- function(panel) Filter(function(tick) tick <= panel$top, c(1, 2, 5) %o% 10^(0:5))

ring_radius <- function(nodes) {
  extent <- max(diff(range(nodes$x, na.rm = TRUE)), diff(range(nodes$y, na.rm = TRUE)), 1e-9)
  extent * min(0.03, 0.15 / sqrt(nrow(nodes)))
}

# The points of each `edge`: its two ends, or on a line a half-ellipse.
edge_paths <- function(edges, nodes, kind) {
  steps <- if (kind == "line") 25 else 2
  edge <- rep(seq_len(nrow(edges)), each = steps)
  angle <- rep(seq(0, pi, length.out = steps), nrow(edges))
  between <- function(values) {
    values[edges$from[edge]] + (values[edges$to] - values[edges$from])[edge] * (1 - cos(angle)) / 2
  }
  y <- if (kind == "line") arc_height(abs(edges$to - edges$from))[edge] * sin(angle) else
    between(nodes$y)
  data.frame(edge = edge, x = between(nodes$x), y = y)
}

# A bent arrow for each edge, with its head; or a ring round a node that predicts itself.
arrow_paths <- function(edges, nodes, lags) {
  places <- complex(real = nodes$x, imaginary = nodes$y)
  radius <- ring_radius(nodes)
  along <- seq(0, 1, length.out = 201)
  paths <- Map(function(from, to, lag) {
    if (from == to) return(from + radius * (0.7 + 0.3 * lag) * exp(2i * pi * along[c(TRUE, FALSE)]))
    curve <- from + (to - from) * (along - 0.24i * lag * along * (1 - along))
    clear <- Mod(curve - from) > radius & Mod(curve - to) > 1.2 * radius
    curve <- curve[if (sum(clear) > 1) clear else 60:140]
    tip <- curve[length(curve)]
    barbs <- tip - radius * exp(1i * (Arg(tip - curve[length(curve) - 1]) + c(0.35, -0.35)))
    c(curve, barbs[1], tip, barbs[2])
  }, places[edges$from], places[edges$to], lags)
  points <- as.complex(unlist(paths))
  data.frame(edge = rep(seq_along(paths), lengths(paths)), x = Re(points), y = Im(points))
}

node_groups_of <- function(groups, graph, most = length(group_colours)) {
  if (is.null(groups)) return(NULL)
  groups <- per_node(groups, graph, "node_groups")
  if (!is.factor(groups)) groups <- factor(paste(groups), unique(paste(groups)))
  groups <- addNA(droplevels(groups), ifany = TRUE)
  if (nlevels(groups) > most) {
    abort("value", "node_groups has ", nlevels(groups), " groups, and only ", most,
          " colours can be told apart.")
  }
  unname(groups)
}

# Give every panel the `largest` effect of any, and the width in points at which it is drawn.
on_one_scale <- function(panels) {
  effects <- lapply(panels, function(panel) abs(panel$edges$effect))
  largest <- if (any(unlist(effects) > 0)) max(unlist(effects)) else 1
  most <- max(1, lengths(effects))
  widest <- min(5, max(1.8, 40 / sqrt(most)))
  # On a line, the arcs of neighbours would run together.
  if (panels[[1]]$kind == "line") widest <- min(widest, max(0.7, 110 / nrow(panels[[1]]$nodes)))
  scale <- list(largest = largest, widest = widest, opacity = if (most <= 100) 0.85 else 0.7)
  lapply(panels, c, scale)
}
