# What a figure shows, worked out once for base graphics and for ggplot2. A figure is a list of
# panels, each with its `title`.

sign_colours <- c(negative = "#2166ac", positive = "#b2182b")
# Okabe and Ito's colours, less the two that are like those of the edges.
group_colours <- c("#e69f00", "#56b4e9", "#009e73", "#f0e442", "#cc79a7", "#999999", "#000000",
                   "#ffffff")
graph_options <- c("pos", "max_labels", "min_strength", "node_groups", "ordered")

# `options` has the arguments of plot(), of which the user has `given` some.
panels_of <- function(x, axis, type, options, given) {
  unused <- setdiff(intersect(given, c(graph_options, "max_edges", "level")), switch(type,
    graph = c(graph_options, "max_edges"),
    intervals = c("max_edges", "level")
  ))
  if (length(unused)) {
    warning(sprintf('type = "%s" does not use %s.', type, toString(unused)), call. = FALSE)
  }
  if (!"max_edges" %in% given) options$max_edges <- if (type == "graph") 200 else 30
  axis <- Filter(function(each) pair_count(graph_of(x, each)) > 0, axis)
  if (type == "graph") {
    if (is_series(x) && is.null(options$pos)) options$pos <- shared_places(x, options)
    panels <- lapply(axis, graph_panels, x, options)
    if (is_series(x)) return(do.call(c, lapply(panels, on_one_scale)))
    return(on_one_scale(do.call(c, panels)))
  }
  lapply(axis, switch(type, heatmap = heatmap_panel, intervals = intervals_panel,
                      calibration = calibration_panel, tuning = tuning_panel), x, options)
}

# The graphs of series have the same nodes, which are easier to compare in the same places.
shared_places <- function(x, options) {
  graphs <- unlist(lapply(c(x[["results"]], list(x)), graphs_of), recursive = FALSE)
  edges <- do.call(rbind, lapply(graphs, shown_edges, options$max_edges, options$min_strength))
  edges <- edges[!duplicated(edges[1:2]) & edges$from != edges$to, ]
  layout_of(x$within, edges, NULL, FALSE)$points
}

axis_title <- function(x, axis, what) {
  titled(paste(capitalised(graph_name(x, axis)), what), graph_of(x, axis))
}

quantity_of <- function(graph) {
  if (is.null(graph[["difference"]])) "Partial correlation" else "Difference in partial correlation"
}

short_labels <- function(labels) {
  text <- gsub("\\s+", " ", labels)
  cut <- paste0(substr(text, 1, 13), "...", substring(text, nchar(text) - 11))
  ifelse(nchar(text) > 28, cut, text)
}

# The strongest edges, weakest first so that they are drawn beneath the others.
shown_edges <- function(graph, max_edges, min_strength) {
  pairs <- ranked_pairs(graph)
  edges <- data.frame(from = source_of(graph, pairs[, 1]), to = pairs[, 2], row = pairs[, 1],
                      effect = effects_of(graph)[pairs],
                      sign = names(sign_colours)[1 + (effects_of(graph)[pairs] > 0)])
  edges <- edges[abs(edges$effect) >= check_amount(min_strength, "min_strength"), ]
  most <- if (is.null(max_edges)) Inf else check_amount(max_edges, "max_edges")
  edges[rev(utils::head(order(-abs(edges$effect)), min(most, nrow(edges)))), ]
}

shown_count <- function(graph, edges, noun) {
  whole <- paste0(format(graph$n_edges, big.mark = ","), " ", noun, if (graph$n_edges != 1) "s")
  if (nrow(edges) == graph$n_edges) whole else paste("the strongest", nrow(edges), "of", whole)
}

# One panel; or for a comparison, the two sets' graphs and their difference, on one layout.
graph_panels <- function(axis, x, options) {
  graphs <- lapply(c(x[["results"]], list(x)), graph_of, axis)
  own <- graph_of(x, axis)
  shown <- lapply(graphs, shown_edges, options$max_edges, options$min_strength)
  either <- do.call(rbind, shown)
  layout <- layout_of(own, either[!duplicated(either[1:2]), ], options$pos, options$ordered)
  titles <- axis_title(x, axis, "graph")
  nouns <- "edge"
  if (is_comparison(x)) {
    titles <- c(x$levels, paste(x$levels, collapse = " - "))
    nouns <- paste(graph_name(x, axis), c(nouns, nouns, "difference"))
  }
  titles <- paste0(titles, ": ", mapply(shown_count, graphs, shown, nouns))
  if (is_comparison(x)) titles <- titled(titles, own)
  # On a line, short arcs must not be stretched into a wall.
  layout$top <- max(2, abs(either$to - either$from), nrow(layout$points) / 15)
  unname(Map(graph_panel, graphs, shown, titles, list(layout), list(options)))
}

graph_panel <- function(graph, edges, title, layout, options) {
  size <- length(graph$labels)
  nodes <- data.frame(x = layout$points[, 1], y = layout$points[, 2], row.names = NULL,
                      label = short_labels(graph$labels),
                      degree = tabulate(c(edges$from, edges$to), size))
  nodes$group <- node_groups_of(options$node_groups, graph$labels)
  if (any(unplaced <- is.na(nodes$x) & nodes$degree > 0)) {
    abort("value", "pos has no position for ", toString(graph$labels[unplaced], width = 200),
          ", which have edges here.")
  }
  paths <- if (lags_of(graph)) arrow_paths(edges, nodes, lag_of(graph, edges$row)) else
    edge_paths(edges, nodes, layout$kind)
  nodes <- nodes[!is.na(nodes$x), ]
  most <- check_amount(options$max_labels, "max_labels")
  if (layout$kind == "map" && is.null(options$pos)) most <- 0  # the axes say where they are
  list(title = title, kind = layout$kind, coordinates = colnames(layout$points), nodes = nodes,
       edges = edges, paths = paths, max_labels = most, quantity = quantity_of(graph),
       top = layout$top, subtitle = if (nrow(nodes) < size) {
         sprintf("%d of the %d nodes; the others have none of these edges", nrow(nodes), size)
       } else if (lags_of(graph)) {
         paste0("A ring is a node's own lag", if (lags_of(graph) > 1) "; later lags bend further")
       })
}

# The points of each `edge`: its two ends, or on a line a half-ellipse as high as it is long.
edge_paths <- function(edges, nodes, kind) {
  steps <- if (kind == "line") 25 else 2
  edge <- rep(seq_len(nrow(edges)), each = steps)
  angle <- rep(seq(0, pi, length.out = steps), nrow(edges))
  between <- function(values) {
    values[edges$from[edge]] + (values[edges$to] - values[edges$from])[edge] * (1 - cos(angle)) / 2
  }
  y <- if (kind == "line") abs(edges$to - edges$from)[edge] * sin(angle) else between(nodes$y)
  data.frame(edge = edge, x = between(nodes$x), y = y)
}

# A bent arrow for each edge, with its head; or a ring round a node that predicts itself.
arrow_paths <- function(edges, nodes, lags) {
  places <- complex(real = nodes$x, imaginary = nodes$y)
  extent <- max(diff(range(nodes$x, na.rm = TRUE)), diff(range(nodes$y, na.rm = TRUE)), 1e-9)
  radius <- extent * min(0.034, 0.17 / sqrt(nrow(nodes)))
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

node_groups_of <- function(groups, labels) {
  if (is.null(groups)) return(NULL)
  if (!is.null(names(groups))) {
    if (length(absent <- setdiff(labels, names(groups)))) {
      abort("value", "node_groups has no group for ", toString(absent, width = 200), ".")
    }
    groups <- groups[match(labels, names(groups))]
  }
  if (length(groups) != length(labels)) {
    abort("value", "node_groups must give a group for each of the ", length(labels), " nodes.")
  }
  if (!is.factor(groups)) groups <- factor(paste(groups), unique(paste(groups)))
  groups <- addNA(droplevels(groups), ifany = TRUE)
  if (nlevels(groups) > length(group_colours)) {
    abort("value", "node_groups has ", nlevels(groups), " groups, and only ",
          length(group_colours), " colours can be told apart.")
  }
  unname(groups)
}

# Give every panel the `largest` effect of any, and the width in points at which it is drawn.
on_one_scale <- function(panels) {
  effects <- lapply(panels, function(panel) abs(panel$edges$effect))
  largest <- if (any(unlist(effects) > 0)) max(unlist(effects)) else 1
  most <- max(1, lengths(effects))
  scale <- list(largest = largest, widest = min(5, max(1.8, 40 / sqrt(most))),
                opacity = if (most <= 100) 0.85 else 0.6)
  lapply(panels, c, scale)
}

# Beyond 300 nodes, each pixel holds the strongest edge of a square of pairs.
heatmap_panel <- function(axis, x, options) {
  graph <- graph_of(x, axis)
  size <- length(graph$labels)
  step <- if (lags_of(graph)) 1 else ceiling(size / 300)
  edges <- shown_edges(graph, NULL, 0)
  if (lags_of(graph)) {
    pixels <- unname(effects_of(graph) * graph$adjacency)
  } else {
    pixels <- matrix(0, ceiling(size / step), ceiling(size / step))
    cells <- cbind(c(rbind(edges$from, edges$to)), c(rbind(edges$to, edges$from)))
    pixels[ceiling(cells / step)] <- rep(edges$effect, each = 2)
    if (step == 1) diag(pixels) <- NA
  }
  spaced <- function(count) seq(1, count, by = if (count <= 70) 1 else ceiling(count / 40))
  ticks <- spaced(size)
  rows <- spaced(nrow(graph$adjacency))
  list(title = axis_title(x, axis, if (is_comparison(x)) "differences" else "edges"),
       pixels = pixels, limit = if (nrow(edges)) max(abs(edges$effect), 1e-9) else 1,
       ticks = (ticks - 0.5) / step + 0.5, labels = short_labels(graph$labels[ticks]),
       row_ticks = (rows - 0.5) / step + 0.5, row_labels = short_labels(source_names(graph)[rows]),
       quantity = quantity_of(graph),
       subtitle = c(if (step > 1) sprintf("The strongest in each %d x %d square", step, step),
                    if (lags_of(graph)) "Rows are earlier, and columns later"))
}

intervals_panel <- function(axis, x, options) {
  graph <- graph_of(x, axis)
  edges <- shown_edges(graph, options$max_edges, 0)
  edges <- cbind(edges, limits_of(x, axis, cbind(edges$row, edges$to), FALSE, options$level))
  edges$name <- sprintf(if (lags_of(graph)) "%s -> %s" else "%s - %s",
                        short_labels(source_names(graph))[edges$row],
                        short_labels(graph$labels)[edges$to])
  list(title = axis_title(x, axis, "estimates"), subtitle = shown_count(graph, edges, "edge"),
       edges = edges[order(edges$effect), ],
       xlab = sprintf("%s, with %g%% interval", quantity_of(graph), 100 * options$level))
}

calibration_panel <- function(axis, x, options) {
  graph <- graph_of(x, axis)
  upper <- tested_cells(graph)
  values <- graph$tvalues[upper]
  limit <- min(8, max(4, 1.05 * abs(values)))
  count <- round(min(80, max(16, 2 * sqrt(length(values)))))
  breaks <- seq(-limit, limit, length.out = count + 1)
  bins <- findInterval(values, breaks, rightmost.closed = TRUE)
  df <- c(graph[["df_resid"]], Inf)[[1]]
  grid <- seq(-limit, limit, length.out = 400)
  beyond <- sum(abs(values) > limit)
  list(title = axis_title(x, axis, "statistics"),
       bars = data.frame(left = breaks[-(count + 1)], right = breaks[-1],
                         others = tabulate(bins[!graph$adjacency[upper]], count),
                         all = tabulate(bins, count)),
       null = data.frame(x = grid, y = stats::dt(grid, df) * length(values) * 2 * limit / count),
       law = if (is.finite(df)) sprintf("Null: t(%.0f)", df) else "Null: N(0, 1)",
       xlab = paste0("Statistic", if (beyond) sprintf(" (%d beyond %g not shown)", beyond, limit)))
}

tuning_panel <- function(axis, x, options) {
  graph <- graph_of(x, axis)
  if (is.null(graph$tuning)) abort("value", 'Nothing was tuned: the method is "auto" or "mle".')
  loss <- graph$tuning$loss
  list(title = axis_title(x, axis, "tuning"), curve = graph$tuning,
       best = data.frame(delta = graph$delta, loss = min(loss)),
       subtitle = sprintf("Chosen: delta = %g", graph$delta),
       log = min(loss) > 0 && max(loss) > 20 * min(loss))
}
