# The panels of graphs.

# The graphs of series have the same nodes, which are easier to compare in the same places. So have
# those of a comparison's sets, whose widths are on one scale too.
graph_panels <- function(axes, x, options) {
  if (is_comparison(x)) return(do.call(c, lapply(axes, comparison_panels, x, options)))
  do.call(c, lapply(if (is_series(x)) list(axes) else as.list(axes), function(own) {
    titles <- paste0(vapply(own, axis_title, "", x = x), ": ")
    panels <- sharing_nodes(lapply(own, graph_of, fit = x), titles, "edge", options)
    lapply(panels, function(panel) on_one_scale(list(panel))[[1]])
  }))
}

# If no pair differs, the last panel shows the largest differences with their intervals.
comparison_panels <- function(axis, x, options) {
  own <- graph_of(x, axis)
  graphs <- c(lapply(x$results, graph_of, axis), if (own$n_edges) list(own))
  titles <- paste0(c(set_names(x), question_of(x)), ": ")[seq_along(graphs)]
  nouns <- c(rep("edge", length(x$levels)), edge_noun(x))
  panels <- on_one_scale(sharing_nodes(graphs, titles, nouns[seq_along(graphs)], options))
  if (model_of(x) != "table") {
    panels <- lapply(panels, utils::modifyList, list(subtitle = axis_title(x, axis)))
  }
  c(panels, if (!own$n_edges) list(intervals_panel(axis, x, options)))
}

sharing_nodes <- function(graphs, titles, nouns, options) {
  shown <- lapply(graphs, shown_edges, options$max_edges, options$min_strength)
  either <- do.call(rbind, shown)
  lags <- max(vapply(graphs, `[[`, 1, "lags"))
  layout <- layout_of(graphs, either, options$pos, options$ordered, options$layout)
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
  most <- check_amount(options$max_labels, "max_labels")
  if (layout$kind == "map" && is.null(options$pos)) most <- 0  # the axes say where they are
  style <- node_style(nodes, labels, layout$kind, most)
  nodes$inside <- style[["inside"]]
  common <- list(type = "graph", kind = layout$kind, coordinates = colnames(layout$points),
                 nodes = nodes[!is.na(nodes$x), ], max_labels = most, radius = style$radius,
                 key = style[["key"]], padding = style$radius * (1.15 + 0.75 * (lags > 0)),
                 lines = points_along(utils::head(links, 2000), nodes),
                 # On a line, short arcs must not be stretched into a wall.
                 top = max(2, abs(links$to - links$from),
                           length(labels) / if (check_flag(options$all, "all")) 1 else 3))
  unname(Map(function(graph, edges, title, noun) {
    c(common, graph_panel(graph, edges, nodes, layout$kind, style$radius),
      list(title = paste0(title, shown_count(graph, edges, noun)),
           colours = colours_of(graph, options$colors),
           faint = if (options$all) faint_pairs(graph, nodes, layout$kind, options$min_strength)))
  }, graphs, shown, titles, nouns))
}

graph_panel <- function(graph, edges, nodes, kind, radius) {
  lags <- if (graph$lags) lag_of(graph, edges$row)
  curves <- if (kind == "line") arcs(edges) else edge_curves(as_places(nodes), edges, lags, radius)
  strengths <- abs(edges$effect) / max(abs(edges$effect), 1e-300)
  shapes <- if (is.null(lags)) list(paths = as_paths(curves), heads = as_paths(list())) else
    with_heads(curves, radius * (0.35 + 0.3 * strengths))
  edges$later <- if (is.null(lags)) logical(nrow(edges)) else lags > 1
  placed <- sum(!is.na(nodes$x))
  c(shapes, list(
    edges = edges, quantity = graph$quantity, signed = is_signed(graph),
    subtitle = if (placed < nrow(nodes)) {
      sprintf("%d of the %d nodes; the others have none of these edges", placed, nrow(nodes))
    } else if (any(edges$later)) {
      "Broken lines are later lags"
    }
  ))
}

# The lines of the largest estimates that are no edges, with the `effect` and `sign` of each.
faint_pairs <- function(graph, nodes, kind, min_strength, most = 5000) {
  pairs <- shown_edges(graph, NULL, min_strength, all = TRUE)
  places <- as_places(nodes)
  is_edge <- graph$adjacency[cbind(pairs$row, pairs$to)]
  pairs <- utils::tail(pairs[!is_edge & !is.na(places[pairs$from] + places[pairs$to]), ], most)
  if (!is_signed(graph)) pairs$sign <- rep("range", nrow(pairs))
  paths <- as_paths(if (kind == "line") arcs(pairs) else
                      Map(c, places[pairs$from], places[pairs$to]))
  cbind(paths, pairs[paths$edge, c("effect", "sign")])
}

points_along <- function(links, nodes) {
  steps <- seq(0.04, 0.96, length.out = 24)
  along <- function(at) c(outer(at[links$from], steps) + outer(at[links$to], 1 - steps))
  data.frame(x = along(nodes$x), y = along(nodes$y))
}

# The height of an arc. In logs, a few long ones leave room for many short ones.
arc_height <- log1p

step_ticks <- function(panel) Filter(function(tick) tick <= panel$top, c(1, 2, 5) %o% 10^(0:5))

# On a line, each edge is half an ellipse.
arcs <- function(edges) {
  angles <- pi * along_edge
  Map(function(from, to) {
    from + (to - from) * (1 - cos(angles)) / 2 + 1i * arc_height(abs(to - from)) * sin(angles)
  }, edges$from, edges$to)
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
  every <- abs(c(0, unlist(effects), unlist(lapply(panels, function(panel) panel$faint$effect))))
  largest <- if (any(every > 0)) max(every) else 1
  most <- max(1, lengths(effects))
  # A wider arrow would hide its own head.
  widest <- min(if (nrow(panels[[1]]$heads)) 5 else 8, max(2.5, 50 / sqrt(most)))
  # On a line, the arcs of neighbours would run together.
  if (panels[[1]]$kind == "line") widest <- min(widest, max(1.6, 110 / nrow(panels[[1]]$nodes)))
  scale <- list(largest = largest, widest = widest)
  lapply(panels, c, scale)
}
