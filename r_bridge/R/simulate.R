# Python's seed comes from R's generator, so that set.seed() decides it.
seeded <- function(arguments) {
  if (is.null(arguments$rng)) arguments$rng <- sample.int(2^50, 1)
  arguments
}

#' The paper's graphs, and data drawn from them
#'
#' `hub_graph()` joins every tenth node to the next nine, `band_graph()` each node to the next two,
#' and `random_graph()` each pair with probability `min(0.05, 5 / size)`. `sample_mggm()` draws
#' matrices from two such precision matrices, and `score_mggm()` compares a fit with them.
#'
#' @param size The number of nodes.
#' @param f The signal factor: larger values give weaker edges.
#' @param rng A seed, which gives the same draws as in Python. By default [set.seed()] decides.
#' @param n The number of observations.
#' @param row_precision,col_precision The true precision matrices.
#' @param noise The variance of independent noise added to each cell, which breaks the model.
#' @param fit A result of [mggm_fdr()], or a list of the row and column adjacency matrices.
#' @return The graphs are precision matrices, and the sample is a p x q x n array. The score is a
#'   data frame with a line each for `rows`, `cols` and `joint`.
#' @examplesIf mggmfdr_available()
#' set.seed(1)
#' rows <- hub_graph(30)
#' cols <- random_graph(40)
#' score_mggm(mggm_fdr(sample_mggm(20, rows, cols)), rows, cols)
#' @name simulators
NULL

#' @rdname simulators
#' @export
hub_graph <- function(size, f = 1) {
  call_python("hub_graph", arguments_of())
}

#' @rdname simulators
#' @export
band_graph <- function(size, f = 1) {
  call_python("band_graph", arguments_of())
}

#' @rdname simulators
#' @export
random_graph <- function(size, f = 1, rng = NULL) {
  call_python("random_graph", seeded(arguments_of()))
}

#' @rdname simulators
#' @export
sample_mggm <- function(n, row_precision, col_precision, noise = 0, rng = NULL) {
  x <- call_python("sample", seeded(arguments_of()))
  labels <- list(rownames(row_precision), rownames(col_precision), NULL)
  if (length(unlist(labels))) dimnames(x) <- labels
  x
}

#' @rdname simulators
#' @export
score_mggm <- function(fit, row_precision, col_precision) {
  graphs <- if (inherits(fit, "mggmfdr")) list(fit$rows$adjacency, fit$cols$adjacency) else fit
  row_precision <- in_order_of(row_precision, graphs[[1]])
  col_precision <- in_order_of(col_precision, graphs[[2]])
  scores <- call_python("score", c(list(adjacency = unname(graphs)), arguments_of(except = "fit")))
  do.call(rbind, lapply(scores, list2DF))
}

#' Run a simulation study
#'
#' @param settings A data frame with columns `n`, `p`, `q`, `row_graph` and `col_graph` (`"hub"`,
#'   `"band"`, `"random"` or `"empty"`), and optionally `f` and `noise`.
#' @param methods Names among `"lasso"`, `"dantzig"`, `"mle"`, `"scad"`, `"l1"`, `"decorrelation"`
#'   and `"liu"`; or a named list of lists of options of [mggm_fdr()].
#' @param replications The number of data sets for each setting.
#' @param alphas The levels at which each fit is scored.
#' @param checkpoint A file from which an interrupted study with the same seed resumes.
#' @inheritParams simulators
#' @inheritParams mggm_fdr
#' @return A data frame with a row for each setting, replication, method and level.
#' @examplesIf mggmfdr_available()
#' settings <- data.frame(n = c(10, 40), p = 20, q = 20, row_graph = "hub", col_graph = "band")
#' aggregate(cbind(fdp, power) ~ n, run_study(settings, "mle", replications = 5), mean)
#' @export
run_study <- function(settings, methods = "lasso", replications = 100, alphas = 0.1, rng = NULL,
                      checkpoint = NULL, progress = NULL) {
  list2DF(call_python("run_study", seeded(arguments_of())))
}

#' Draw a series for each subject
#'
#' Each series is stationary and Gaussian, and each occasion follows from the one before.
#'
#' @param n,length The numbers of subjects, and of occasions in each.
#' @param within_precision The inverse covariance of what is new at each occasion, whose non-zero
#'   entries are the graph within subjects.
#' @param lagged The coefficients, with a row for each earlier node and a column for each later one.
#'   By default the occasions are independent.
#' @param between_precision The inverse covariance of the subjects' levels. By default all are zero.
#' @inheritParams simulators
#' @return A time x node x subject array, for [mggm_series()].
#' @examplesIf mggmfdr_available()
#' dim(sample_series(20, 50, band_graph(8), diag(0.3, 8)))
#' @export
sample_series <- function(n, length, within_precision, lagged = NULL, between_precision = NULL,
                          rng = NULL) {
  arguments <- arguments_of()
  for (name in c("within_precision", "lagged", "between_precision")) {
    if (!is.null(arguments[[name]])) {
      arguments[[name]] <- in_order_of(arguments[[name]], within_precision)
    }
  }
  x <- call_python("sample_series", seeded(arguments))
  if (!is.null(rownames(within_precision))) colnames(x) <- rownames(within_precision)
  x
}
