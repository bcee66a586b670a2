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
  axis <- Filter(function(each) length(x[[check_axis(each)]]$labels) > 1, axis)
  if (type == "graph") return(on_one_scale(do.call(c, lapply(axis, graph_panels, x, options))))
  lapply(axis, switch(type, heatmap = heatmap_panel, intervals = intervals_panel,
                      calibration = calibration_panel, tuning = tuning_panel), x, options)
}

axis_title <- function(x, axis, what) {
  titled(paste(c(rows = "Row", cols = "Column")[[axis]], what), x[[axis]])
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
  edges <- data.frame(from = pairs[, 1], to = pairs[, 2], effect = effects_of(graph)[pairs],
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
  graphs <- lapply(c(x[["results"]], list(x)), function(fit) fit[[axis]])
  shown <- lapply(graphs, shown_edges, options$max_edges, options$min_strength)
  either <- do.call(rbind, shown)
  layout <- layout_of(x[[axis]], either[!duplicated(either[1:2]), ], options$pos, options$ordered)
  titles <- axis_title(x, axis, "graph")
  nouns <- "edge"
  if (is_comparison(x)) {
    titles <- c(x$levels, paste(x$levels, collapse = " - "))
    nouns <- paste(axis_nouns[[axis]], c(nouns, nouns, "difference"))
  }
  titles <- paste0(titles, ": ", mapply(shown_count, graphs, shown, nouns))
  if (is_comparison(x)) titles <- titled(titles, x[[axis]])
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
  paths <- edge_paths(edges, nodes, layout$kind)
  nodes <- nodes[!is.na(nodes$x), ]
  most <- check_amount(options$max_labels, "max_labels")
  if (layout$kind == "map" && is.null(options$pos)) most <- 0  # the axes say where they are
  list(title = title, kind = layout$kind, coordinates = colnames(layout$points), nodes = nodes,
       edges = edges, paths = paths, max_labels = most, quantity = quantity_of(graph),
       top = layout$top, subtitle = if (nrow(nodes) < size) {
         sprintf("%d of the %d nodes; the others have none of these edges", nrow(nodes), size)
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
  graph <- x[[axis]]
  size <- length(graph$labels)
  step <- ceiling(size / 300)
  edges <- shown_edges(graph, NULL, 0)
  pixels <- matrix(0, ceiling(size / step), ceiling(size / step))
  pixels[ceiling(cbind(c(rbind(edges$from, edges$to)), c(rbind(edges$to, edges$from))) / step)] <-
    rep(edges$effect, each = 2)
  if (step == 1) diag(pixels) <- NA
  ticks <- seq(1, size, by = if (size <= 70) 1 else ceiling(size / 40))
  list(title = axis_title(x, axis, if (is_comparison(x)) "differences" else "edges"),
       pixels = pixels, limit = if (nrow(edges)) max(abs(edges$effect), 1e-9) else 1,
       ticks = (ticks - 0.5) / step + 0.5, labels = short_labels(graph$labels[ticks]),
       quantity = quantity_of(graph),
       subtitle = if (step > 1) sprintf("The strongest in each %d x %d square", step, step))
}

intervals_panel <- function(axis, x, options) {
  graph <- x[[axis]]
  edges <- shown_edges(graph, options$max_edges, 0)
  edges <- cbind(edges, limits_of(x, axis, cbind(edges$from, edges$to), FALSE, options$level))
  labels <- short_labels(graph$labels)
  edges$name <- sprintf("%s - %s", labels[edges$from], labels[edges$to])
  list(title = axis_title(x, axis, "estimates"), subtitle = shown_count(graph, edges, "edge"),
       edges = edges[order(edges$effect), ],
       xlab = sprintf("%s, with %g%% interval", quantity_of(graph), 100 * options$level))
}

calibration_panel <- function(axis, x, options) {
  graph <- x[[axis]]
  upper <- upper.tri(graph$tvalues)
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
  graph <- x[[axis]]
  if (is.null(graph$tuning)) abort("value", 'Nothing was tuned: the method is "auto" or "mle".')
  loss <- graph$tuning$loss
  list(title = axis_title(x, axis, "tuning"), curve = graph$tuning,
       best = data.frame(delta = graph$delta, loss = min(loss)),
       subtitle = sprintf("Chosen: delta = %g", graph$delta),
       log = min(loss) > 0 && max(loss) > 20 * min(loss))
}
