#' Find the graphs within subjects, over time, and between subjects
#'
#' For nodes that were measured at many occasions in each subject, as in resting fMRI or a diary.
#' Each subject has means of its own, and the series may differ in length and have gaps. Each graph
#' has its false discovery rate controlled, with variances from a jackknife over the subjects.
#'
#' The fit itself sets the arguments that are left at `"auto"`, and `FALSE` rules one out.
#'
#' To compare groups of series, or to check this fit, give the same arguments to [mggm_compare()] or
#' [mggm_check()]. Include `lags`, even if it is 0, so that they know the data for series.
#'
#' @param x A list with a time x node matrix or data frame for each subject, or one of those alone;
#'   a time x node x subject array; a long data frame with a row for each occasion; or the path of
#'   a file, or of a folder with a file for each subject. An occasion with an `NA` is left out.
#' @param subject,time For a long table, the names of the columns that tell the subjects apart, and
#'   that put each one's occasions in order, such as `c("day", "beep")`.
#' @param series The columns that mark separate stretches, which no lag spans: `"day"`, to stop at
#'   each night. `FALSE` says that the keys of `time` join end to end.
#' @param value The nodes' columns. By default, all the numeric columns that have no other role.
#' @param node For a table with one value per row, the column that names its node.
#' @param lags How many earlier occasions predict each one. With 1 or more there is a lagged graph,
#'   and the graph within subjects is that of what the past does not explain. With 1, short panels
#'   get an estimator of their own, which needs only three waves.
#' @param alpha The false discovery rate of each graph.
#' @param scale `"node"` gives each node of each subject unit variance. The graph between
#'   subjects keeps the units.
#' @param groups A label for each subject, such as its family, or the name of such a column. The
#'   jackknife leaves out a whole group at a time.
#' @param exog Covariates to regress out: the names of a table's columns or a one-sided formula; a
#'   vector or data frame with a value for each subject; or, for those that change over time, a list
#'   with a vector, matrix or data frame for each subject.
#' @param rank Whether to replace each node by its normal scores.
#' @param time_axis,subject_axis The dimensions along which time runs, and that count the subjects.
#'   If they are left unsaid and the data suggest others, there is a warning. For an npy or npz file
#'   the subjects come first by default.
#' @param node_names Unique labels, replacing any that `x` has.

#' @param block_length Makes the jackknife leave out blocks of so many occasions, and not subjects.
#'   With fewer than five subjects it does that anyway.
#' @param nodes,exclude The labels of the only nodes to analyse, or of those to leave out.
#' @param wide For a table with a row for each subject, the pattern of the columns' names, such as
#'   `"{node}_{time}"`. `subject` is then optional, and `time` is left out.
#' @param latent The nodes that are coarse readings of normal variables, such as ratings, as in
#'   [mggm_table()]. With 20 occasions or more, each subject has thresholds of its own. Shorter
#'   series share those of each wave, which needs 30 subjects, at most one lag, and no `trend`,
#'   `rhythm` or `scale`. The graph between subjects stays that of the mean ratings.
#' @param subjects The subject of each series, if some have several; or `"sub"`, for files with BIDS
#'   names. Those series are then its runs. Each run has a level of its own, and under `scale` a
#'   scale, and no lag joins two of them. The jackknife leaves out whole subjects.
#' @param runs For a table, the columns that tell a subject's runs or sessions apart.
#' @param trend `"shared"` fits a mean for each occasion, which the subjects share. A number is the
#'   degree of a polynomial in time that is fitted to each node of each series. `c("shared", 1)`
#'   does both.
#' @param rhythm A column such as `"beep"`, a period in occasions, or several of those. Each series
#'   gets a mean of its own for each phase.
#' @param diff Whether to analyse the changes from one occasion to the next.
#' @inheritParams mggm_fdr
#' @return A plain list of class `mggmfdr`, on which [edge_table()], [plot()] and the other verbs
#'   work, with the axis `"within"`, `"lagged"` or `"between"`.
#' * `within`, `lagged`, `between`: as `rows` is in [mggm_fdr()]. The matrices of `lagged` have a
#'   row for each earlier node and a column for each later one, and include `coefficient`.
#' * `tested` names the graphs that the data could give, and `untested` says why others are absent.
#' * `n_subjects`, `nobs` (the occasions used), `n_dropped`, `choices`, `notes`, `source` and the
#'   options.
#' @examplesIf mggmfdr_available()
#' set.seed(1)
#' lagged <- diag(0.3, 5)
#' lagged[1, 2] <- 0.2
#' x <- sample_series(40, 50, band_graph(5), lagged, between_precision = diag(5))
#' fit <- mggm_series(x, lags = 1)
#' summary(fit, max_edges = 3)
#' edge_table(fit, "lagged")
#' plot(fit, "lagged")
#' @export
mggm_series <- function(x, subject = NULL, time = NULL, series = NULL, value = NULL, node = NULL,
                        wide = NULL, runs = NULL, subjects = NULL, time_axis = NULL,
                        subject_axis = NULL, node_names = NULL, nodes = NULL, exclude = NULL,
                        groups = NULL, exog = NULL, na_values = NULL, latent = "auto",
                        rank = "auto", scale = "auto", diff = "auto", trend = "auto",
                        rhythm = "auto", drop_redundant = "auto", lags = 0, alpha = 0.1,
                        correction = "fdr_bh", block_length = NULL, latent_weight = NULL,
                        n_jobs = NULL, progress = NULL, strip_flags = FALSE, sep = NULL,
                        decimal = NULL, encoding = NULL, sheet = NULL, variable = NULL,
                        skip_lines = NULL, header = NULL) {
  fields <- call_python("analyse", with_r_data(x, arguments_of(except = "x"), series_request))
  with_call(new_fit(fields), match.call(), "mggm_series")
}

series_request <- function(x, options) {
  keys <- c(options[["subject"]], options[["runs"]],
            Filter(is.character, options[["series"]]), options[["time"]])
  wide <- options[["wide"]]
  if (!is.null(wide) && is.matrix(x)) x <- as.data.frame(x)
  if (length(dim(x)) == 2 && is.null(wide) && !(is.data.frame(x) && length(keys))) {
    refuse_correlations(x)
    if (!is.null(options[["value"]])) options$nodes <- options$value
    options$value <- NULL
    x <- without_unwanted(list(x), options)
  }
  described <- described_options(options, x, formula_reading(options, keys), as_series_trait)
  options[names(described)] <- described
  columns <- c(keys, options[["node"]], options[["value"]], named_columns(described),
               intersect(options[["rhythm"]], names(x)))
  if (is.null(options[["value"]])) {
    options$exclude <- c(options[["exclude"]], unlist(lapply(described, `[[`, "columns")))
    columns <- c(columns, names(x))
  }
  data <- series_data(x, columns)
  refuse_foreign(options, names(data)[[1]])
  c(list(data = data, model = "series"), options)
}

# A formula sees the occasions as the observations of a matrix with one row.
formula_reading <- function(options, keys) {
  wide <- options[["wide"]]
  reading <- c(options[intersect(c(reading_options, "na_values"), names(options))],
               list(obs = unique(keys), col = options[["node"]],
                    wide = if (is.null(options[["value"]])) "col"))
  if (is.character(wide)) {
    reading <- reading[names(reading) != "wide"]
    reading$wide <- sub("{node}", "{col}", sub("{time}", "{row}", wide, fixed = TRUE), fixed = TRUE)
  }
  Filter(Negate(is.null), reading)
}

series_data <- function(x, columns) {
  if (is.list(x) && !is.data.frame(x)) {
    return(list(matrices = labelled_matrices(x, "The series of subject"), names = names(x)))
  }
  if (is.data.frame(x) || is_path(x) || length(dim(x)) == 3) return(as_data(x, columns))
  abort("value", "x must be a list of time x node matrices, a time x node x subject array, a ",
        "long data frame or a path.")
}

# A list holds an item for each subject, or for each covariate; Python tells which by its names.
as_series_trait <- function(values, option, x) {
  if (!is.list(values) || is.data.frame(values) || inherits(values, "POSIXlt")) {
    return(as_per_observation(values, option, x))
  }
  list(items = unname(lapply(values, as_series_trait, option, NULL)), labels = names(values))
}
