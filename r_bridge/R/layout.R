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
  layout_of(graph, shown_edges(graph, max_edges, min_strength), NULL, ordered, layout)$points
}

# The `points` of the nodes, and their `kind`: "circle", "line", "free", or "map" if the
# coordinates mean something.
layout_of <- function(graph, edges, pos, ordered, kind, directed = graph$lags > 0) {
  size <- length(graph$labels)
  edges <- edges[edges$from != edges$to, ]  # a node's own lag says nothing of its place
  if (!is.null(kind)) check_layout(kind, pos, ordered, directed)
  if (is.null(kind) && is.null(pos)) kind <- suited_layout(graph, edges, ordered, directed)
  layout <- if (!is.null(pos)) given_layout(pos, graph$labels) else switch(kind,
    line = list(kind = "line", points = on_line(size)),
    circle = list(kind = "circle", points = on_circle(size)),
    map = list(kind = "map", points = do.call(cbind, graph$places)),
    spring = list(kind = "free", points = packed_components(size, edges))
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
  size <- length(graph$labels)
  plain <- size <= 3 || !nrow(edges) || !requireNamespace("igraph", quietly = TRUE)
  if (size <= most_small && plain) "circle" else "spring"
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

# Many times and the like; or many numbered nodes whose edges mostly join near neighbours.
looks_ordered <- function(graph, edges) {
  size <- length(graph$labels)
  numbered <- all(grepl("^\\D{0,8}-?\\d+([.]\\d+)?$", graph$labels, perl = TRUE))
  near <- nrow(edges) >= 10 && stats::quantile(abs(edges$to - edges$from), 0.75) <= 3
  size > most_small && (isTRUE(graph[["timed"]]) || (numbered && near))
}

# Lay out each connected component by itself, and shelve them from large to small.
packed_components <- function(size, edges) {
  nodes <- seq_len(size)
  if (size > most_with_lone_nodes && nrow(edges)) nodes <- sort(union(edges$from, edges$to))
  points <- matrix(NA_real_, size, 2)
  if (!requireNamespace("igraph", quietly = TRUE)) {
    message("With the package igraph, this network would get a spring layout.")
    points[nodes, ] <- on_circle(length(nodes))
    return(points)
  }
  had_seed <- has_seed()
  on.exit(restore_seed(had_seed))
  network <- igraph::make_empty_graph(size, directed = FALSE)
  # Strong edges are short, so that a few weak ones do not pull the clusters together.
  spans <- 1 / sqrt(pmax(abs(edges$effect) / max(abs(edges$effect), 1e-9), 0.1))
  network <- igraph::add_edges(network, rbind(edges$from, edges$to), weight = spans)
  network <- igraph::simplify(network, edge.attr.comb = "min")
  components <- split(nodes, igraph::components(network)$membership[nodes])
  components <- components[order(-lengths(components))]
  width <- max(1.25 * sqrt(length(components[[1]])), ceiling(sqrt(length(nodes))) + 1e-9)
  x <- top <- height <- 0
  for (k in seq_along(components)) {
    members <- components[[k]]
    local <- component_layout(network, members, if (k == 1) 1.25 else 1)
    extent <- apply(local, 2, max) + 1
    if (x > 0 && x + extent[1] > width) {
      top <- top - height
      x <- height <- 0
    }
    points[members, ] <- cbind(x + local[, 1], top - local[, 2])
    x <- x + extent[1]
    height <- max(height, extent[2])
  }
  if (size <= most_small) spread_evenly(points, edges) else points
}

component_layout <- function(network, members, spacing) {
  if (length(members) == 1) return(matrix(0, 1, 2))
  size <- length(members)
  part <- igraph::induced_subgraph(network, members)
  # Classical scaling is a start that does not depend on the order of the nodes.
  centring <- diag(size) - 1 / size
  products <- -centring %*% igraph::distances(part)^2 %*% centring
  start <- eigen(products, symmetric = TRUE)$vectors[, 1:2] + sin(seq_len(2 * size)) / 100
  local <- igraph::layout_with_kk(part, coords = start * size / 2)
  local <- stats::prcomp(local)$x  # the long way across
  places <- complex(real = local[, 1], imaginary = local[, 2])
  places <- places * (sqrt(size) * spacing - 0.7) / diff(range(local[, 1]))
  for (round in seq_len(30 * (size <= 500))) {  # move apart the nodes that nearly touch
    apart <- outer(places, places, "-")
    places <- places + rowSums(apart / (Mod(apart) + 1e-9) * pmax(0.6 - Mod(apart), 0)) / 3
  }
  cbind(Re(places) - min(Re(places)), Im(places) - min(Im(places)))
}
