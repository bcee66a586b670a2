#' Find a graph for each axis of repeated arrays
#'
#' For observations with three or more axes, such as stations x pollutants x hours on each day. The
#' covariance of an observation is taken to be the Kronecker product of one matrix for each axis.
#' [mggm_compare()] and [mggm_check()] take the same arguments.
#'
#' @param x An array whose last dimension counts the observations; a list of arrays; a data frame
#'   with one value per row; or the path of a file. The names of an array's dimnames name its axes,
#'   which are otherwise `"1"`, `"2"` and so on. In an npy or npz file they count from `"0"`.
#' @param obs,value For a table, the key columns of the observations and the column of numbers.
#'   Several `value`s make one more axis, named `"variable"`.
#' @param axes The names of the axes to test. The others are only whitened. By default all, but
#'   `"auto"` leaves out one that cannot be tested.
#' @param keys For a table, the key column of each axis.
#' @param names New names for the axes in turn; or a named list that gives their labels too.
#' @param obs_axis The dimension that counts the observations: by default the last of an array, and
#'   the first in an npy or npz file.
#' @param method `"auto"` or `"mle"`, as in [mggm_fdr()].
#' @param alpha The false discovery rate of each axis.
#' @param rank,relative,latent The name of an axis, used as in [mggm_fdr()].
#' @inheritParams mggm_fdr
#' @return A fit like that of [mggm_fdr()], whose graphs are in the list `axes`. Give an axis's name
#'   to [edge_table()], [plot()] and the other verbs.
#' @examplesIf mggmfdr_available()
#' set.seed(1)
#' x <- array(rnorm(4 * 3 * 5 * 30), c(4, 3, 5, 30))
#' x[, 1, , ] <- x[, 1, , ] + x[, 3, , ]
#' fit <- mggm_tensor(x, names = c("site", "gas", "hour"), alpha = 0.01)
#' edge_table(fit, "gas")
#' @export
mggm_tensor <- function(x, obs = NULL, keys = NULL, value = NULL, obs_axis = NULL, names = NULL,
                        nodes = NULL, exclude = NULL, groups = NULL, exog = NULL, na_values = NULL,
                        missing = "auto", latent = "auto", rank = "auto", scale = "auto",
                        diff = "auto", trend = "auto", rhythm = "auto", series = NULL,
                        relative = NULL, log1p = FALSE, standardize = TRUE, drop_redundant = "auto",
                        method = "auto", alpha = 0.1, correction = "fdr_bh", axes = NULL,
                        cov_type = NULL, block_length = NULL, latent_weight = NULL, tol = 1e-5,
                        max_iter = NULL, n_jobs = NULL, progress = NULL, strip_flags = FALSE,
                        sep = NULL, decimal = NULL, encoding = NULL, sheet = NULL, variable = NULL,
                        skip_lines = NULL, header = NULL) {
  fields <- call_python("analyse", with_r_data(x, arguments_of(except = "x"), tensor_request))
  with_call(new_fit(fields), match.call(), "mggm_tensor")
}

tensor_request <- function(x, options) {
  if (is.list(x) && !is.data.frame(x)) x <- stacked_arrays(x)
  # A formula needs only the observations, so it sees all the axes as one.
  reading <- c(options[intersect(c(reading_options, "na_values"), names(options))],
               if (!is.null(options[["keys"]])) list(row = unlist(options$keys)))
  described <- described_options(options, x, reading, as_per_observation)
  options[names(described)] <- described
  columns <- c(unlist(options[intersect(c("obs", "keys", "value"), names(options))]),
               named_columns(described))
  data <- if (length(dim(x)) > 3) as_labelled_array(x, "x") else as_data(x, columns)
  refuse_foreign(options, names(data)[[1]])
  c(list(data = data, model = "tensor"), options)
}

# A list of arrays as one, with each put in the order of the first's dimnames.
stacked_arrays <- function(x) {
  if (!length(x)) abort("value", "x is empty.")
  first <- x[[1]]
  aligned <- lapply(seq_along(x), function(k) {
    each <- as_numeric_array(x[[k]], paste("Observation", k))
    alike <- identical(dim(each), dim(first)) &&
      identical(lapply(dimnames(each), sort), lapply(dimnames(first), sort))
    if (!alike) {
      abort("value", "Observation ", k, " differs from observation 1 in its dimensions or their ",
            "labels, so they cannot be aligned.")
    }
    if (is.null(dimnames(first))) return(each)
    places <- lapply(unname(dimnames(first)), function(own) if (is.null(own)) TRUE else own)
    do.call(`[`, c(list(each), places, drop = FALSE))
  })
  labels <- if (is.null(dimnames(first))) vector("list", length(dim(first))) else dimnames(first)
  array(unlist(aligned), c(dim(first), length(x)), c(labels, list(names(x))))
}
