#' The precision matrix on the selected graph, and a table of the nodes
#'
#' `precision_matrix()` gives the maximum-likelihood precision matrix that is zero off the graph. It
#' is on the scale of standardised nodes, so its inverse is a correlation matrix.
#'
#' @param fit A result of [mggm_fdr()].
#' @inheritParams edge_table
#' @return `precision_matrix()` gives a matrix. `node_table()` gives a data frame with each `node`'s
#'   `degree`; its `strength` and `expected_influence`, which add up the partial correlations of its
#'   edges without and with their signs; `r_squared`, the share of its variance that only its
#'   neighbours explain; and `predictability`, the adjusted share that all the other nodes explain.
#'   That is absent if the nodes are nearly as many as the samples.
#' @examplesIf mggmfdr_available()
#' fit <- mggm_fdr(sample_mggm(40, hub_graph(20), band_graph(6)), method = "auto")
#' round(precision_matrix(fit, "cols"), 2)
#' node_table(fit, "cols")
#' @export
precision_matrix <- function(fit, axis = "cols") {
  axis <- one_axis(check_fit(fit, FALSE), axis, missing(axis))
  names <- dimnames(graph_of(fit, axis)$adjacency)
  structure(call_python("precision", list(state = fit$state, axis = axis)), dimnames = names)
}

#' @rdname precision_matrix
#' @export
node_table <- function(fit, axis = "cols") {
  axis <- one_axis(check_fit(fit, FALSE), axis, missing(axis))
  labels <- graph_of(fit, axis)$labels
  data.frame(node = labels, call_python("nodes", list(state = fit$state, axis = axis)))
}
