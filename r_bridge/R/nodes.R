#' The precision matrix on the selected graph, and a table of the nodes
#'
#' `precision_matrix()` gives the maximum-likelihood precision matrix that is zero off the graph. It
#' is on the scale of standardised nodes, so its inverse is a correlation matrix.
#'
#' @param fit A result of [mggm_fdr()].
#' @param axis `"rows"` or `"cols"`.
#' @return `precision_matrix()` gives a matrix. `node_table()` gives a data frame with each `node`'s
#'   `degree`; its `strength` and `expected_influence`, which add up the partial correlations of its
#'   edges without and with their signs; and `r_squared`, the share of its variance that its
#'   neighbours explain.
#' @examplesIf mggmfdr_available()
#' fit <- mggm_fdr(sample_mggm(40, hub_graph(20), band_graph(6)), method = "auto")
#' round(precision_matrix(fit, "cols"), 2)
#' node_table(fit, "cols")
#' @export
precision_matrix <- function(fit, axis = "cols") {
  arguments <- list(state = check_fit(fit, FALSE)$state, axis = check_axis(axis))
  structure(call_python("precision", arguments), dimnames = dimnames(fit[[axis]]$adjacency))
}

#' @rdname precision_matrix
#' @export
node_table <- function(fit, axis = "cols") {
  arguments <- list(state = check_fit(fit, FALSE)$state, axis = check_axis(axis))
  data.frame(node = fit[[axis]]$labels, call_python("nodes", arguments))
}
