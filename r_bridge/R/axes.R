# The graphs of a fit, by key. Fits that older releases kept have rows and columns, and do not say.

is_series <- function(fit) model_of(fit) == "series"

# The defaults are those of a matrix, so for other fits they stand for the first graph, or for all.
chosen_axes <- function(fit, axis, unsaid) {
  tested <- tested_axes(check_fit(fit))
  if (is.numeric(axis)) axis <- as.character(axis)
  if (!unsaid || all(axis %in% tested)) axis else if (length(axis) > 1) tested else tested[[1]]
}

# A table has no title, so if the user did not choose its axis, say which it is.
one_axis <- function(fit, axis, unsaid) {
  axis <- chosen_axes(fit, axis, unsaid)
  others <- setdiff(names(Filter(pair_count, graphs_of(fit))), axis)
  if (unsaid && length(others)) {
    name <- qualified(graph_of(fit, axis)$name, "network")
    message("This is the ", titled(name, graph_of(fit, axis)),
            ". For another, ask for ", paste0('"', others, '"', collapse = " or "), ".")
  }
  axis
}

graph_of <- function(fit, axis) {
  tested <- tested_axes(check_fit(fit))
  if (is.character(axis) && length(axis) == 1) {
    graphs <- if (model_of(fit) == "tensor") fit$axes else fit
    if (axis %in% tested) return(with_defaults(graphs[[axis]], axis))
    if (!is.null(reason <- fit[["untested"]][[axis]])) abort("value", reason)
  }
  abort("value", "The axis must be ", paste0('"', tested, '"', collapse = " or "), ", not ",
        deparse(axis)[[1]], ".")
}

graphs_of <- function(fit) sapply(tested_axes(fit), graph_of, fit = fit, simplify = FALSE)

# Phrases such as "row edges". A table has one network, so the word is enough.
qualified <- function(name, word) ifelse(name == "network", word, paste(name, word))

capitalised <- function(text) paste0(toupper(substr(text, 1, 1)), substring(text, 2))

pair_count <- function(graph) {
  if (graph$lags) length(graph$adjacency) else choose(length(graph$labels), 2)
}

# Where a graph's matrices hold tests: above the diagonal, or in a lagged graph everywhere. A
# restricted graph has fewer.
tested_cells <- function(graph) {
  (upper.tri(graph$adjacency) | graph$lags > 0) & !is.na(graph$pvalues)
}

# The rows of a lagged graph's matrices run through the sources once for each lag.
source_of <- function(graph, rows) (rows - 1L) %% length(graph$labels) + 1L

lag_of <- function(graph, rows) (rows - 1L) %/% length(graph$labels) + 1L

source_names <- function(graph) {
  rows <- seq_len(nrow(graph$adjacency))
  labels <- as.character(graph$labels)[source_of(graph, rows)]
  if (graph$lags > 1) paste0(lag_of(graph, rows), ", ", labels) else labels
}

edge_counts <- function(fit, what) {
  counts <- vapply(graphs_of(fit), function(graph) graph$n_edges, 1)
  words <- ifelse(counts == 1, sub("s$", "", what), what)
  sprintf("%d %s", counts, qualified(vapply(graphs_of(fit), `[[`, "", "name"), words))
}

require_joint <- function(fit) {
  if (is_comparison(check_fit(fit))) abort("value", "A comparison has no joint network.")
  if (is.null(fit[["joint"]])) {
    abort("value", "Only a fit of both the rows and the columns of matrices has a joint network.")
  }
}
