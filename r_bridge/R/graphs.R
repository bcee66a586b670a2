#' A fit as an igraph graph, or as the sparse matrix of its joint graph
#'
#' `igraph::as.igraph(fit, axis)` is the same as `as_igraph(fit, axis)`.
#'
#' @inheritParams with_alpha
#' @inheritParams edge_table
#' @return `as_igraph()` gives a graph with every node, which is directed if it is a lagged one. Its
#'   edges carry the numbers of [edge_table()], and `weight`, the size of the partial correlation.
#'   `joint_adjacency()` gives a sparse pq x pq matrix, in which cell (i, j) has the index
#'   `(i - 1) * q + j`.
#' @examplesIf mggmfdr_available() && requireNamespace("igraph")
#' fit <- mggm_fdr(sample_mggm(40, hub_graph(20), band_graph(15)))
#' igraph::degree(as_igraph(fit, "rows"))
#' dim(joint_adjacency(fit))
#' @export
as_igraph <- function(fit, axis = "cols") {
  require_package("igraph")
  axis <- one_axis(fit, axis, missing(axis))
  own <- graph_of(fit, axis)
  table <- edge_table(fit, axis)
  numbers <- c(table[-c(1, 2, ncol(table))], list(weight = abs(effects_of(table))))
  graph <- igraph::make_empty_graph(length(own$labels), directed = own$lags > 0)
  graph <- igraph::set_vertex_attr(graph, "name", value = as.character(own$labels))
  igraph::add_edges(graph, source_of(own, t(ranked_pairs(own))), attr = numbers)
}

#' @exportS3Method igraph::as.igraph
as.igraph.mggmfdr <- function(x, ...) as_igraph(x, ...) # nolint: object_name_linter.

#' @exportS3Method igraph::as.igraph
as.igraph.mggmfdr_comparison <- as.igraph.mggmfdr # nolint: object_name_linter.

#' A network's weights, or its drawing by qgraph
#'
#' `weights()` gives the weighted adjacency matrix, which qgraph and the packages built on it take.
#' `as_qgraph()` passes it to [qgraph::qgraph()], with the layout that [plot()] would use.
#'
#' @param fit,object A fit, a comparison or a regression.
#' @inheritParams edge_table
#' @param ... For `as_qgraph()`, arguments of [qgraph::qgraph()], such as `DoNotPlot = TRUE`.
#' @return `weights()` gives the edges' partial correlations, differences or slopes, with zeros
#'   elsewhere. In a lagged graph, the rows are the sources. `as_qgraph()` gives a qgraph object.
#' @examplesIf mggmfdr_available() && requireNamespace("qgraph")
#' fit <- mggm_table(swiss)
#' round(weights(fit), 2)
#' qgraph::centrality(as_qgraph(fit))$InExpectedInfluence
#' @export
as_qgraph <- function(fit, axis = "cols", ...) {
  require_package("qgraph")
  axis <- one_axis(fit, axis, missing(axis))
  graph <- graph_of(fit, axis)
  if (graph$lags > 1) {
    abort("value", "qgraph draws one lag at a time. Pass it that lag's rows of weights(fit).")
  }
  places <- node_layout(fit, axis, max_edges = Inf, ordered = FALSE)
  defaults <- list(input = weights(fit, axis), directed = graph$lags > 0, weighted = TRUE,
                   labels = as.character(graph$labels),
                   layout = if (anyNA(places)) "spring" else places)
  invisible(do.call(qgraph::qgraph, utils::modifyList(defaults, list(...))))
}

#' @rdname as_qgraph
#' @importFrom stats weights
#' @export
weights.mggmfdr <- function(object, axis = "cols", ...) {
  chkDots(...)
  coef(object, one_axis(object, axis, missing(axis)), all = FALSE)
}

#' @export
weights.mggmfdr_comparison <- weights.mggmfdr

# The partial correlations of an axis or of its edges; or their differences or slopes.
effects_of <- function(x) {
  x[[intersect(c("difference", "slope", "partial_correlation"), names(x))[[1]]]]
}

#' @rdname as_igraph
#' @export
joint_adjacency <- function(fit) {
  require_package("Matrix")
  require_joint(check_fit(fit, FALSE))
  cells <- call_python("joint_edges", list(state = check_fit(fit, FALSE)$state))
  size <- length(fit$rows$labels) * length(fit$cols$labels)
  Matrix::sparseMatrix(cells$i, cells$j, x = rep(TRUE, length(cells$i)), dims = c(size, size))
}
