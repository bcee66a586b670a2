most_small <- 40
most_with_lone_nodes <- 150

#' Where a graph's nodes are drawn
#'
#' Pass the result as `pos` to [plot()] or `autoplot()`, to draw another graph in the same way.
#'
#' @param fit A result of [mggm_fdr()] or [mggm_compare()].
#' @inheritParams edge_table
#' @inheritParams plot.mggmfdr
#' @return A matrix with a row for each node. A node that a large graph leaves out has `NA`.
#' @examplesIf mggmfdr_available()
#' fit <- mggm_fdr(sample_mggm(40, hub_graph(50), band_graph(15)))
#' pos <- node_layout(fit, "rows", ordered = FALSE)
#' plot(with_alpha(fit, 0.001), "rows", pos = pos)
#' @export
node_layout <- function(fit, axis = "cols", max_edges = 200, min_strength = 0, ordered = NULL,
                        layout = NULL) {
  graph <- graph_of(fit, chosen_axes(fit, axis, missing(axis)))
  layout_of(list(graph), shown_edges(graph, max_edges, min_strength), NULL, ordered, layout)$points
}

# The `points` of the nodes, and their `kind`: "circle", "line", "free", or "map" if the
# coordinates mean something.
layout_of <- function(graphs, edges, pos, ordered, kind) {
  graph <- graphs[[1]]
  directed <- any(vapply(graphs, `[[`, 1, "lags") > 0)
  size <- length(graph$labels)
  edges <- edges[edges$from != edges$to, ]  # a node's own lag says nothing of its place
  if (!is.null(kind)) check_layout(kind, pos, ordered, directed)
  if (is.null(kind) && is.null(pos)) kind <- suited_layout(graph, edges, ordered, directed)
  layout <- if (!is.null(pos)) given_layout(pos, graph$labels) else switch(kind,
    line = list(kind = "line", points = on_line(size)),
    circle = list(kind = "circle", points = on_circle(size)),
    map = list(kind = "map", points = do.call(cbind, graph$places)),
    spring = list(kind = "free", points = spring_layout(size, edges, ties_of(graphs)))
  )
  if (layout$kind != "map") colnames(layout$points) <- c("x", "y")
  rownames(layout$points) <- graph$labels
  layout
}

check_layout <- function(kind, pos, ordered, directed) {
  if (!isTRUE(kind %in% c("spring", "circle", "line"))) {
    abort("value", 'layout must be "spring", "circle" or "line". Give positions as pos.')
  }
  if (!is.null(pos) || !is.null(ordered)) {
    abort("value", "Give layout without pos or ordered, which also place nodes.")
  }
  if (kind == "line" && directed) {
    abort("value", "A line has no room for a temporal network's arrows.")
  }
}

suited_layout <- function(graph, edges, ordered, directed) {
  ordered <- if (is.null(ordered)) looks_ordered(graph, edges) else check_flag(ordered, "ordered")
  if (ordered && !directed) return("line")
  if (!is.null(graph[["places"]])) return("map")
  if (length(graph$labels) <= 3) "circle" else "spring"
}

on_line <- function(size) cbind(seq_len(size), 0)

on_circle <- function(size) {
  angles <- pi / 2 - 2 * pi * (seq_len(size) - 1) / size
  cbind(cos(angles), sin(angles))
}

given_layout <- function(pos, labels) {
  pos <- as.matrix(pos)
  size <- length(labels)
  wrong <- function() {
    abort("value", "pos must give a finite x and y for each of the ", size, " nodes.")
  }
  if (!is.null(rownames(pos))) {
    if (!all(labels %in% rownames(pos))) wrong()
    pos <- pos[match(labels, rownames(pos)), , drop = FALSE]
  }
  own <- identical(colnames(pos), c("x", "y"))
  if (!identical(dim(pos), c(size, 2L)) || !all(is.finite(pos) | own & is.na(pos))) wrong()
  same <- function(points) own && isTRUE(all(abs(pos - points) < 1e-9))
  kind <- if (same(on_circle(size))) "circle" else if (same(on_line(size))) "line" else "free"
  list(kind = if (own) kind else "map", points = pos)
}

# Times, wavelengths and the like; or many numbered nodes whose edges mostly join near neighbours.
looks_ordered <- function(graph, edges) {
  size <- length(graph$labels)
  numbered <- all(grepl("^\\D{0,8}-?\\d+([.]\\d+)?$", graph$labels, perl = TRUE))
  near <- nrow(edges) >= 10 && stats::quantile(abs(edges$to - edges$from), 0.75) <= 3
  (size > 3 && isTRUE(graph[["timed"]])) || (size > most_small && numbered && near)
}

# How closely each two nodes belong together, from all the estimates; NULL for a large graph. Paths
# of two steps count too. They add up within a cluster of weak links, while noise cancels.
ties_of <- function(graphs) {
  if (length(graphs[[1]]$labels) > most_with_lone_nodes) return(NULL)
  # The estimates of a graph with no edge may be mere noise.
  telling <- Filter(function(graph) graph$n_edges > 0, graphs)
  Reduce(`+`, lapply(if (length(telling)) telling else graphs, function(graph) {
    estimates <- replace(effects_of(graph), is.na(graph$pvalues), 0)
    links <- unname(rowsum(estimates, source_of(graph, seq_len(nrow(estimates)))))
    links <- (links + t(links)) * (1 - diag(nrow(links)))
    links <- links / max(norm(links, "2"), 1e-300)
    ties <- (links + links %*% links)^2 * (1 - diag(nrow(links)))
    ties / max(ties, 1e-300)
  }))
}

# Fruchterman and Reingold's forces: all nodes repel each other, and springs join the ends of the
# edges and of any ties. Without ties, the nodes that have no edge are left out.
spring_layout <- function(size, edges, ties, steps = 300) {
  nodes <- if (is.null(ties) && nrow(edges)) sort(union(edges$from, edges$to)) else seq_len(size)
  count <- length(nodes)
  ends <- cbind(match(edges$from, nodes), match(edges$to, nodes))
  weights <- (0.3 + 0.7 * abs(edges$effect) / max(abs(edges$effect), 1e-9)) / 6
  if (!is.null(ties)) {
    totals <- pmax(sqrt(colSums(ties)), 1e-9)  # each node is pulled about as hard
    weights <- c(weights, (ties / outer(totals, totals))[upper.tri(ties)])
    ends <- rbind(ends, which(upper.tri(ties), arr.ind = TRUE))
  }
  places <- sqrt(seq_len(count) - 0.5) * exp(2.4i * (seq_len(count) - 1))  # a sunflower's
  stride <- ceiling(count / 400)
  for (step in seq_len(steps * (length(weights) > 0)) - 1) {
    offsets <- outer(places, places[seq(1 + step %% stride, count, by = stride)], "-")
    pushes <- stride * rowSums(offsets / (Re(offsets)^2 + Im(offsets)^2 + 1e-6))
    spans <- places[ends[, 2]] - places[ends[, 1]]
    pulls <- 3 * weights * Mod(spans) * cbind(Re(spans), Im(spans))
    forces <- pushes + c(rowsum(rbind(pulls, -pulls), c(ends)) %*% c(1, 1i)) - 0.25 * places
    limit <- sqrt(count) * (1 - step / steps)^3  # of a move, which cools
    places <- places + forces * pmin(limit / pmax(Mod(forces), 1e-9), 0.3)
  }
  places <- places * exp(-0.5i * Arg(sum((places - mean(places))^2)))  # the long way across
  points <- matrix(NA_real_, size, 2)
  points[nodes, ] <- cbind(Re(places), Im(places))
  if (size <= most_small) spread_evenly(points, edges) else points
}
