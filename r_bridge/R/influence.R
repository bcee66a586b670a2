#' Test the influence of each node, and the sum over a whole graph
#'
#' A node's expected influence is the sum of its partial correlations with all the others, whether
#' they are edges or not. [node_table()] adds up only the edges, and has no test. For a comparison,
#' these functions test the difference between the groups, or their range or contrast.
#'
#' The variances come from the jackknife. There is no valid test on a high-dimensional axis, or on
#' one with a constant sum. `plot(fit, type = "influence")` draws the table.
#'
#' @param fit A fit or a comparison.
#' @inheritParams edge_table
#' @param communities A community for each node, matched by name if it has names. In
#'   `influence_table()`, only a node's links to other communities then count. `total_influence()`
#'   gives a sum for the pairs within each community, and for those that join each two.
#' @param reference A node whose influence is subtracted from that of every other, to test which are
#'   more central.
#' @param direction Which of a lagged graph's arrows count: `"both"`, `"out"` or `"in"`. A node's
#'   own lag never does.
#' @param level The confidence level.
#' @return A data frame with the columns `estimate`, `lower`, `upper`, `pvalue` and
#'   `pvalue_corrected`, after `node`, or after the two communities `source` and `target`.
#' @examplesIf mggmfdr_available()
#' fit <- mggm_fdr(sample_mggm(40, hub_graph(20), band_graph(6)), method = "auto")
#' influence_table(fit, "cols")
#' total_influence(fit, "cols", communities = rep(c("early", "late"), each = 3))
#' plot(fit, "rows", type = "influence")
#' @export
influence_table <- function(fit, axis = "cols", communities = NULL, reference = NULL,
                            direction = "both", level = 0.95) {
  axis <- one_axis(fit, axis, missing(axis))
  influence_of(fit, axis, communities, reference, direction, level)$table
}

#' @rdname influence_table
#' @export
total_influence <- function(fit, axis = "cols", communities = NULL, level = 0.95) {
  axis <- one_axis(fit, axis, missing(axis))
  table <- data.frame(sums_of(fit, axis, communities, level, total = TRUE)$table)
  table[names(table) != "index"]
}

influence_of <- function(fit, axis, communities, reference, direction, level) {
  labels <- graph_of(fit, axis)$labels
  place <- if (!is.null(reference)) match(reference, labels)
  if (!is.null(reference) && (length(place) != 1 || is.na(place))) {
    abort("value", "The reference must be one of the nodes: ", toString(labels, width = 200), ".")
  }
  found <- sums_of(fit, axis, communities, level, reference = place, direction = direction)
  name <- paste0(c(both = "", out = "outgoing ", `in` = "incoming ")[[direction]],
                 "expected influence", if (!is.null(communities)) " on other communities")
  list(table = data.frame(node = labels[!seq_along(labels) %in% place], found$table),
       quantity = paste(c(capitalised(sprintf(found$quantity, name)), reference),
                        collapse = ", less that of "))
}

sums_of <- function(fit, axis, communities, level, ...) {
  if (!is.null(communities)) {
    communities <- as.character(per_node(communities, graph_of(fit, axis), "communities"))
  }
  call_python("influence", list(state = fit$state, axis = axis, communities = communities,
                                alpha = 1 - check_level(level), ...))
}

# A group for each node, in the nodes' order.
per_node <- function(groups, graph, option) {
  labels <- graph$labels
  if (!is.null(names(groups))) {
    if (length(absent <- setdiff(labels, names(groups)))) {
      abort("value", option, " has no group for ", toString(absent, width = 200), ".")
    }
    if (length(twice <- unique(names(groups)[duplicated(names(groups))]))) {
      abort("value", option, " names ", toString(twice, width = 200), " more than once.")
    }
    groups <- groups[match(labels, names(groups))]
  }
  if (length(groups) != length(labels) || any(lengths(groups) != 1)) {
    abort("value", option, " must give a group for each of the ", length(labels), " nodes.")
  }
  in_input <- if (is.null(graph[["input_rank"]])) seq_along(labels) else order(graph$input_rank)
  if (is.null(names(groups)) && !identical(groups[in_input], groups)) {
    abort("value", option, " may follow the sorted order of the nodes, ",
          toString(labels, width = 60), ", or that of the input, ",
          toString(labels[in_input], width = 60), ", which would give other results. To say which ",
          "is which, give it the nodes' labels as its names.")
  }
  groups
}
