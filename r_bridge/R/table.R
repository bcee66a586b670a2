#' Find the graph of a plain table, such as a questionnaire
#'
#' Tests every pair of variables for a partial correlation, and keeps those that pass at a given
#' false discovery rate. Ratings, yes/no items and values with a detection limit are taken as coarse
#' readings of normal variables, and the graph is that of those latent variables.
#'
#' To compare groups of subjects, or to check this fit, give the same arguments to [mggm_compare()]
#' or [mggm_check()].
#'
#' @param x A data frame or matrix with a row for each subject; or the path of an rds, RData, CSV,
#'   TSV, xlsx, Parquet, Stata or SPSS file. The rows are independent, unless their IDs
#'   repeat, they form a series, or `groups` or `block_length` says otherwise.
#' @param nodes The names of the columns to analyse. By default they are all the numeric, logical,
#'   yes/no and ordered columns that have no other role, except for IDs. A warning names the others.
#' @param exclude The columns that are not to be analysed.
#' @param latent The variables that are coarse readings: their names, `TRUE` for all, or `FALSE` for
#'   none. `"auto"` takes those with at most 12 values, or with a tenth of their values at a floor
#'   or a ceiling. Where a fit cannot treat them so, `"auto"` takes them as numbers and says so.
#' @param alpha The false discovery rate.
#' @param method `"auto"` gives each pair a variance of its own, by the jackknife, and is the only
#'   one that allows for coarse variables. `"mle"` is the classical t-test of a partial correlation.
#'   `"lasso"` and `"dantzig"` are Chen and Liu's procedure, for matrices of one row.
#' @param rank Whether to replace each variable by its normal scores.
#' @param relative Whether only the differences between the variables are known, as for the logs of
#'   shares.
#' @param block_length For rows that form a time series, the number of them that the jackknife
#'   leaves out at once.
#' @param node_names Unique labels, replacing any that `x` has.
#' @inheritParams mggm_fdr
#' @return A plain list of class `mggmfdr`, on which [edge_table()], [plot()] and the other verbs
#'   work with no need to name an axis.
#' * `graph`: as `rows` is in [mggm_fdr()], with the `latent_weight` that was used.
#' * `latent`: the variables that were taken as coarse.
#' * `nobs`, `n_dropped`, `missing_share`, `choices`, `notes`, `source` and the options.
#' @examplesIf mggmfdr_available()
#' cars <- mtcars[c("mpg", "hp", "wt", "am", "gear")]
#' fit <- mggm_table(cars)
#' summary(fit)
#' plot(fit)
#' @export
mggm_table <- function(x, nodes = NULL, exclude = NULL, node_names = NULL, groups = NULL,
                       exog = NULL, na_values = NULL, missing = "auto", latent = "auto",
                       rank = "auto", scale = "auto", diff = "auto", trend = "auto",
                       rhythm = "auto", series = NULL, relative = FALSE, log1p = FALSE,
                       standardize = TRUE, drop_redundant = "auto", method = "auto", alpha = 0.1,
                       correction = "fdr_bh", cov_type = NULL, block_length = NULL,
                       latent_weight = NULL, delta = NULL, lam = NULL, tol = 1e-5, max_iter = NULL,
                       n_jobs = NULL, progress = NULL, strip_flags = FALSE, sep = NULL,
                       decimal = NULL, encoding = NULL, sheet = NULL, variable = NULL,
                       skip_lines = NULL, header = NULL) {
  options <- arguments_of(except = c("x", if (base::missing(method)) "method"))
  fields <- call_python("analyse", with_r_data(x, options, table_request))
  with_call(new_fit(fields), match.call(), "mggm_table")
}

table_request <- function(x, options) {
  if (!is_path(x) && length(dim(x)) != 2) {
    abort("value", "x must be a data frame or a matrix with a row for each subject, or a path. ",
          "For a matrix of each subject, use mggm_fdr() or mggm_series().")
  }
  if (!is_path(x) && !is.data.frame(x)) x <- matrix_columns(as.matrix(x))
  options$model <- "table"
  reading <- options[intersect(c(file_options, "nodes", "exclude", "strip_flags", "na_values",
                                 "model"), names(options))]
  described <- described_options(options, x, reading, as_per_observation)
  options[names(described)] <- described
  if (is.null(options[["nodes"]])) {
    options$exclude <- c(options[["exclude"]], unlist(lapply(described, `[[`, "columns")))
  }
  data_request(x, options, named_columns(described))
}

# Whether x and the arguments `given` with it describe a plain table, and no other model.
is_plain_table <- function(x, given) {
  tabular <- "[.](csv|tsv|txt|tab|dat|xlsx|parquet|dta|z?sav)([.]gz)?$"
  is_file <- is_path(x) && file.exists(x) && grepl(tabular, x, ignore.case = TRUE)
  has_keys <- any(given %in% c("obs", "row", "col", "value", "wide"))
  !has_keys && (length(dim(x)) == 2 || is_file)
}
