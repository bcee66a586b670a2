# What a figure shows. It is a list of panels, each with its `type` and its `title`.

sign_colours <- c(negative = "#2166ac", positive = "#b2182b")
# Okabe and Ito's colours, less the two that are like those of the edges.
group_colours <- c("#e69f00", "#56b4e9", "#009e73", "#f0e442", "#cc79a7", "#999999", "#000000",
                   "#ffffff")
type_options <- list(
  graph = c("pos", "max_labels", "max_edges", "min_strength", "node_groups", "ordered", "layout",
            "colors", "all"),
  heatmap = "node_groups",
  evidence = "bound",
  intervals = c("max_edges", "level", "colors"),
  influence = c("communities", "reference", "direction", "level", "max_labels", "colors")
)

# `options` has the arguments of plot(), of which the user has `given` some.
panels_of <- function(x, axis, type, options, given) {
  unused <- setdiff(intersect(given, unlist(type_options)), type_options[[type]])
  if (length(unused)) {
    warning(sprintf('type = "%s" does not use %s.', type, toString(unused)), call. = FALSE)
  }
  if (!"max_edges" %in% given) options$max_edges <- if (type == "graph") 200 else 30
  axis <- Filter(function(each) pair_count(graph_of(x, each)) > 0, axis)
  if (type == "graph") return(graph_panels(axis, x, options))
  lapply(axis, switch(type, heatmap = heatmap_panel, intervals = intervals_panel,
                      influence = influence_panel, calibration = calibration_panel,
                      tuning = tuning_panel, evidence = evidence_panel), x, options)
}

# A range among several sets has no sign.
is_signed <- function(graph) !isFALSE(graph[["signed"]])

colours_of <- function(graph, colors) {
  if (is.null(colors)) colors <- rev(sign_colours)
  if (identical(colors, "qgraph")) colors <- c("#009900", "#bf0000")
  if (length(colors) != 2 || inherits(try(grDevices::col2rgb(colors), TRUE), "try-error")) {
    abort("value", 'colors must be two colours, for positive and for negative edges, or "qgraph".')
  }
  stats::setNames(if (is_signed(graph)) rev(colors) else rep("#542788", 2), names(sign_colours))
}

sign_of <- function(values) names(sign_colours)[1 + (values > 0)]

axis_title <- function(x, axis, what = NULL) {
  paste(c(graph_of(x, axis)$caption, what), collapse = ": ")
}

short_labels <- function(labels, most = 28) {
  text <- gsub("\\s+", " ", labels)
  cut <- paste0(substr(text, 1, most / 2 - 1), "...", substring(text, nchar(text) - most / 2 + 3))
  ifelse(nchar(text) > most, cut, text)
}

# The strongest edges, weakest first so that they are drawn beneath the others.
shown_edges <- function(graph, max_edges, min_strength, all = FALSE) {
  pairs <- ranked_pairs(graph, all)
  edges <- data.frame(from = source_of(graph, pairs[, 1]), to = pairs[, 2], row = pairs[, 1],
                      effect = effects_of(graph)[pairs], sign = sign_of(effects_of(graph)[pairs]))
  edges <- edges[abs(edges$effect) >= check_amount(min_strength, "min_strength"), ]
  most <- if (is.null(max_edges)) Inf else check_amount(max_edges, "max_edges")
  edges[rev(utils::head(order(-abs(edges$effect)), min(most, nrow(edges)))), ]
}

shown_count <- function(graph, edges, noun) {
  whole <- paste0(format(graph$n_edges, big.mark = ","), " ", noun, if (graph$n_edges != 1) "s")
  if (nrow(edges) < graph$n_edges) whole <- paste("the strongest", nrow(edges), "of", whole)
  # Under the paper's method, an estimate and its statistic can differ in sign.
  opposed <- edges$effect * graph$tvalues[cbind(edges$row, edges$to)] < 0
  doubtful <- if (is.null(graph[["delta"]])) 0 else sum(opposed)
  paste0(whole, if (doubtful) paste0(", ", doubtful, " of doubtful sign"))
}

# Beyond `most_pixels` nodes, each pixel holds the strongest edge of a square of pairs.
heatmap_panel <- function(axis, x, options, most_pixels = 300) {
  graph <- graph_of(x, axis)
  size <- length(graph$labels)
  groups <- node_groups_of(options$node_groups, graph, Inf)
  nodes <- if (is.null(groups)) seq_len(size) else order(groups)
  sources <- c(outer(nodes, seq(0, nrow(graph$adjacency) - 1, by = size), "+"))
  step <- if (graph$lags) 1 else max(1, ceiling(size / most_pixels))
  if (graph$lags) {
    pixels <- unname(effects_of(graph) * graph$adjacency)[sources, nodes, drop = FALSE]
  } else {
    edges <- shown_edges(graph, NULL, 0)
    pixels <- matrix(0, ceiling(size / step), ceiling(size / step))
    ends <- rbind(match(edges$from, nodes), match(edges$to, nodes))
    pixels[ceiling(cbind(c(ends), c(ends[2:1, ])) / step)] <- rep(edges$effect, each = 2)
    if (step == 1) diag(pixels) <- NA
  }
  # If a few are far stronger than the rest, the colours end before them.
  sizes <- abs(pixels[which(pixels != 0)])
  bounds <- if (length(sizes)) stats::quantile(sizes, c(0.9, 1), names = FALSE) else c(1, 1)
  limit <- bounds[[2 - (bounds[2] > 1.5 * bounds[1])]]
  spaced <- function(count) seq(1, count, by = if (count <= 70) 1 else ceiling(count / 40))
  ticks <- spaced(size)
  rows <- spaced(length(sources))
  at <- function(places) (places - 0.5) / step + 0.5
  counts <- if (is.null(groups)) integer() else tabulate(groups)
  rules <- function(counts) at(utils::head(cumsum(counts), -1) + 0.5)
  remarks <- c(if (step > 1) sprintf("The strongest in each %d x %d square.", step, step),
               if (graph$lags) "Rows are earlier, and columns later.",
               if (limit < bounds[2]) sprintf("The darkest go on to %.2g in size.", bounds[2]))
  list(type = "heatmap", pixels = pixels, limit = limit, quantity = graph$quantity,
       title = axis_title(x, axis, paste0(edge_noun(x), "s")),
       ticks = at(ticks), labels = short_labels(graph$labels[nodes[ticks]]),
       row_ticks = at(rows), row_labels = short_labels(source_names(graph)[sources[rows]]),
       rules = rules(counts), row_rules = rules(rep(counts, length(sources) / size)),
       groups = short_labels(paste(levels(groups))),
       middles = at(cumsum(counts) - (counts - 1) / 2),
       subtitle = if (length(remarks)) paste(remarks, collapse = " "))
}

# If there is no edge, the largest estimates show what may be hidden.
intervals_panel <- function(axis, x, options) {
  graph <- graph_of(x, axis)
  none <- graph$n_edges == 0
  noun <- edge_noun(x)
  edges <- shown_edges(graph, if (none) min(15, options$max_edges) else options$max_edges, 0, none)
  edges <- cbind(edges, limits_of(x, axis, cbind(edges$row, edges$to), options$level))
  edges$name <- sprintf(if (graph$lags) "%s -> %s" else "%s - %s",
                        short_labels(source_names(graph))[edges$row],
                        short_labels(graph$labels)[edges$to])
  edges$reject <- rep(!none, nrow(edges))
  subtitle <- if (none) sprintf("no %ss; the %d largest estimates", noun, nrow(edges)) else
    shown_count(graph, edges, noun)
  if (is_comparison(x)) subtitle <- paste0(question_of(x), ": ", subtitle)
  forest_panel(edges, axis_title(x, axis, "estimates"), subtitle, graph$quantity, graph,
               options)
}

influence_panel <- function(axis, x, options) {
  found <- influence_of(x, axis, options$communities, options$reference, options$direction,
                        options$level)
  nodes <- found$table
  nodes <- cbind(nodes, effect = nodes$estimate, sign = sign_of(nodes$estimate),
                 name = short_labels(nodes$node), reject = nodes$pvalue_corrected <= x$alpha)
  most <- min(check_amount(options$max_labels, "max_labels"), nrow(nodes))
  subtitle <- if (most < nrow(nodes)) sprintf("The %d largest in size of %d", most, nrow(nodes))
  forest_panel(utils::head(nodes[order(-abs(nodes$effect)), ], most),
               axis_title(x, axis, "centrality"), subtitle, found$quantity, graph_of(x, axis),
               options)
}

forest_panel <- function(lines, title, subtitle, quantity, graph, options) {
  key <- if (all(lines$reject)) "" else "\nHollow points are not significant after correction"
  list(type = "intervals", title = title, subtitle = subtitle, edges = lines[order(lines$effect), ],
       colours = colours_of(graph, options$colors),
       xlab = sprintf("%s, with %g%% interval%s", quantity, 100 * options$level, key))
}

how_to_read <- paste0(
  "The curve is what to expect if no pair is linked. Many true links, even weak ones, make\n",
  "the bars lower and wider than that. So does a faulty test, which a sign-flip check reveals."
)

calibration_panel <- function(axis, x, options) {
  graph <- graph_of(x, axis)
  upper <- tested_cells(graph)
  values <- graph$tvalues[upper]
  limit <- min(8, max(4, 1.05 * abs(values)))
  count <- round(min(80, max(16, 2 * sqrt(length(values)))))
  lowest <- -limit * is_signed(graph)
  breaks <- seq(lowest, limit, length.out = count + 1)
  bins <- findInterval(values, breaks, rightmost.closed = TRUE)
  df <- c(graph[["df_resid"]], Inf)[[1]]
  grid <- seq(lowest, limit, length.out = 400)
  beyond <- sum(abs(values) > limit)
  list(type = "calibration", title = axis_title(x, axis, "statistics"),
       bars = data.frame(left = breaks[-(count + 1)], right = breaks[-1],
                         others = tabulate(bins[!graph$adjacency[upper]], count),
                         all = tabulate(bins, count)),
       null = data.frame(x = grid, y = stats::dt(grid, df) * length(values) * 2 * limit / count),
       law = if (is.finite(df)) sprintf("Null: t(%.0f)", df) else "Null: N(0, 1)",
       xlab = paste0("Statistic", if (beyond) sprintf(" (%d beyond %g not shown)", beyond, limit)))
}

tuning_panel <- function(axis, x, options) {
  graph <- graph_of(x, axis)
  if (is.null(graph$tuning)) abort("value", 'Nothing was tuned. That needs method = "lasso".')
  loss <- graph$tuning$loss
  list(type = "tuning", title = axis_title(x, axis, "tuning"), curve = graph$tuning,
       best = data.frame(delta = graph$delta, loss = min(loss)),
       subtitle = sprintf("Chosen: delta = %g", graph$delta),
       log = min(loss) > 0 && max(loss) > 20 * min(loss))
}
