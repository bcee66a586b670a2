#' Find the row graph and the column graph of repeated matrices
#'
#' Tests every pair of rows, and every pair of columns, for direct dependence, and keeps those that
#' pass at a given false discovery rate. The covariance of a matrix is taken to be the Kronecker
#' product of a row covariance and a column covariance.
#'
#' Under `method = "auto"`, the fit itself sets the arguments that are left at `"auto"`, from the
#' margins and the course in time. Give any other value to decide for yourself, or `FALSE` to rule
#' one out. The other methods choose nothing.
#'
#' @param x A p x q x n array, with or without dimnames; a list of matrices, aligned by their
#'   dimnames if they have any; a data frame or tibble with one value per row, a panel or a wide
#'   table; the path of an rds, RData, CSV, TSV, xlsx, Parquet, Stata, SPSS, MATLAB, npy or npz
#'   file; or a folder with a table for each observation, or a pattern for such files. `NA` is a
#'   missing value. The names of an array's dimnames title the axes.
#' @param obs,row,col,value For a table, the names of the key columns of each axis (one or more
#'   each) and of the column of numbers. With several `value`s and no `col`, those variables are the
#'   columns. Keys may be factors, text, numbers or dates.
#' @param obs_axis The dimension of an array that counts the observations. For an npy or npz file
#'   the default is 1. If it is left unsaid and the shape suggests another, there is a warning.
#' @param row_names,col_names Unique labels, replacing any that `x` has. If they are named by the
#'   present labels, those say which is which.
#' @param standardize Rescale rows and columns so that no result depends on their units.
#' @param missing `"em"` keeps incomplete observations, and assumes that the cells are missing at
#'   random; `"drop"` drops them; and `"raise"` stops at them. `"auto"` takes `"em"`, or `"drop"`
#'   if that cannot run and they are few.
#' @param log1p Replace each value by `log(1 + x)`, before any differencing.
#' @param diff The lag at which to difference the observations, in time order; 0 for none.
#' @param method `"auto"` chooses each axis's estimator from the sizes, and gives each pair a
#'   variance of its own, by the jackknife. `"lasso"` is Chen and Liu's procedure, which is also
#'   what `delta` or `lam` alone ask for, and `"dantzig"` is its slow variant. `"mle"` is a
#'   finite-sample test that needs neither sparsity nor tuning.
#' @param trend The degree of a polynomial in time that is fitted to every cell.
#' @param rhythm The period of a cycle, or several, in observations. Every cell gets a mean for each
#'   phase.
#' @param alpha The false discovery rate of each axis; 0.1 if neither level is given.
#' @param joint_alpha In place of `alpha`, a target for the joint graph of the cells.
#' @param correction The adjustment for multiple testing, by its name in [p.adjust()] or in
#'   statsmodels: `"BH"` or `"fdr_bh"`, `"BY"`, `"holm"`, `"bonferroni"` and others.
#' @param cov_type By default `"jackknife"` under `method = "auto"`, and else `"nonrobust"`, which
#'   trusts the model. `"robust"` allows for dependent or heavy-tailed observations, by one
#'   correction for all pairs. `"jackknife"` is also for `"mle"`.
#' @param delta,lam The regression penalty and the covariance threshold: a number, or a grid to
#'   tune over. Not for `"mle"` or `"auto"`.
#' @param tol How far the statistics may be from the fully converged ones.
#' @param max_iter The limit on the solver's iterations.
#' @param n_jobs The number of threads; every core by default.
#' @param progress Whether to show a progress bar; by default, for long fits on a terminal.
#' @param sep,decimal,encoding,sheet For a file, needed only if a message says it is ambiguous.
#' @param groups A label for each observation, such as its subject. Observations with one label may
#'   depend on each other, and the jackknife allows for that. A vector with names, or a data frame
#'   with row names, is aligned by them. Any other follows the lines of a data frame, or else
#'   the observations; it is refused if a file has those in another order than the sorted one. For
#'   a table, you can also give the names of one or more columns.
#' @param block_length For the jackknife on a time series, the number of consecutive observations
#'   in each group; 1 for independent observations. If neither this nor `groups` is given, serial
#'   dependence is looked for, and blocks are chosen if it is found.
#' @param series With `diff` and several keys in `obs`, those that mark separate series, which no
#'   difference spans; or `FALSE`, if all the keys together tell one time.
#' @param exog Covariates of the observations, which are regressed out of every cell: a vector, a
#'   matrix or a data frame with a row for each observation, the names of a table's columns, or a
#'   one-sided formula such as `~ age + site`. Text, factors and haven's labelled values become
#'   dummies. With `diff`, the covariates are differenced too.
#' @param rank `"rows"` or `"cols"`: the axis that holds the variables, each of which is replaced by
#'   its normal scores, after any logs and differences.
#' @param na_values More codes for a missing value, such as `c(-999, ":")`; or a list of them that
#'   is named by column. `list()` says that values which look like such codes are real.
#' @param wide For a table or a matrix, the axis whose labels run across the header: `"obs"`,
#'   `"row"` or `"col"`. A pattern such as `"{col}_{obs}"` splits names like `liver_mouse1` between
#'   two axes. If no key is named, the row names or the first column label the lines.
#' @param nodes,exclude The labels of the only nodes to analyse, or of those to leave out. An axis
#'   that has none of the `nodes` is kept whole. Where a label is on several axes, give them by
#'   axis, as in `list(cols = c(1, 4))`. `exclude` may also name columns of a wide table.
#' @param strip_flags Remove letters after a value, as in `"54.4 p"`.
#' @param variable Which object of an RData, MATLAB or npz file to use, if it has several.
#' @param skip_lines Lines under the header of a text file or a worksheet that are not data.
#' @param header Whether the first line of a text file or a worksheet names the columns. It is
#'   needed only if a message says that the line could be either names or data.
#' @param axes The axes to test: `"rows"`, `"cols"` or their titles. The other is only whitened, and
#'   may be centred, filtered or too long for its samples. By default both, but `"auto"` leaves out
#'   one that cannot be tested.
#' @param relative An axis of which only the differences between nodes are known, as after an
#'   average reference, or for the logs of shares. Its graph must be sparse, and have at least 10
#'   nodes. `"auto"` does this unasked where it finds a constant sum.
#' @param scale `"obs"` gives every observation the same overall scale.
#' @param drop_redundant Leave out nodes that never vary, and copies of others. The summary names
#'   them.
#' @param latent To test the graphs of the normal variables behind ratings, yes/no items and values
#'   with a floor, the axis that holds the variables. Those with at most 12 values, or with a tenth
#'   of their values at one end, are taken as such coarse readings. `"auto"` also finds the axis, a
#'   vector names the nodes, and `TRUE` takes all. It needs `method = "auto"`.
#' @param latent_weight With `latent`, the weight of the latent correlations in the estimates, from
#'   0 to 1. With 1, the graph is that of the polychoric correlations. By default it is the least
#'   weight that removes the false edges, as far as the sample is large enough to bear it.
#'
#' @return A plain list of class `mggmfdr`, which [saveRDS()] keeps whole.
#' * `rows`, `cols`: for each axis, its `labels` and its estimator `method`; the matrices `tvalues`,
#'   `pvalues`, `pvalues_corrected`, `partial_correlation` and `adjacency`; `n_edges`; and `delta`,
#'   `lam`, `variance_correction` and `tuning`, or for `"auto"` and `"mle"`, `df_resid` and the
#'   matrix `bse` of standard errors.
#' * `tested` names the axes that are there, and `untested` says why any other is not.
#' * `joint`: `n_edges` and `alpha_prime`, the estimated false discovery proportion among them.
#' * `choices`: the arguments that the fit chose. Passing them back gives the same results.
#' * `notes`: reasons to doubt the results, each with what to do. `note_codes` has the kind of each,
#'   and `note_axes` the axis that it is about, or `NA`.
#' * `nobs`, `effective_nobs`, `n_dropped`, `missing_share`, the jackknife's `n_groups` and
#'   `block_length`, and the options used.
#' * `source`: what was read, and what of it was not analysed.
#' * `call`, for [update()].
#' * `state`: what [with_alpha()] and [confint()] need, in the format of [save_mggm()].
#' @seealso [edge_table()], [plot.mggmfdr()], [summary.mggmfdr()], [mggm_check()], [mggm_compare()],
#'   and [mggmfdr-package] for the conditions.
#' @examplesIf mggmfdr_available()
#' set.seed(1)
#' x <- sample_mggm(40, hub_graph(20), band_graph(15))
#' fit <- mggm_fdr(x)
#' summary(fit)
#' head(edge_table(fit, "cols"))
#' @export
mggm_fdr <- function(x, obs = NULL, row = NULL, col = NULL, value = NULL, wide = NULL, obs_axis = 3,
                     row_names = NULL, col_names = NULL, nodes = NULL, exclude = NULL,
                     groups = NULL, exog = NULL, na_values = NULL, missing = "auto",
                     latent = "auto", rank = "auto", scale = "auto", diff = "auto", trend = "auto",
                     rhythm = "auto", series = NULL, relative = NULL, log1p = FALSE,
                     standardize = TRUE, drop_redundant = "auto", method = "auto", alpha = NULL,
                     joint_alpha = NULL, correction = "fdr_bh", axes = NULL, cov_type = NULL,
                     block_length = NULL, latent_weight = NULL, delta = NULL, lam = NULL,
                     tol = 1e-5, max_iter = NULL, n_jobs = NULL, progress = NULL,
                     strip_flags = FALSE, sep = NULL, decimal = NULL, encoding = NULL, sheet = NULL,
                     variable = NULL, skip_lines = NULL, header = NULL) {
  unsaid <- c(if (base::missing(obs_axis)) "obs_axis", if (base::missing(method)) "method")
  options <- arguments_of(except = c("x", unsaid))
  with_call(new_fit(call_python("analyse", fit_request(x, options))), match.call(), "mggm_fdr")
}

# The data and the options as Python takes them. `options` has obs_axis only if the user gave it.
fit_request <- function(x, options) with_r_data(x, options, matrix_request)

# Pass x to `request`, after reading it if it is the path of one of R's own files.
with_r_data <- function(x, options, request) {
  options <- plain_options(options)
  if (is_path(x) && !is.null(kind <- r_data_kind(x))) {
    x <- read_r_data(path.expand(x), kind, options[["variable"]])
    options$variable <- NULL
  }
  refuse_wrapped(x)
  request(without_unwanted(x, options), options)
}

# In a list of data frames, the columns that are no nodes need not hold numbers.
without_unwanted <- function(x, options) {
  if (!is.list(x) || !length(x) || !all(vapply(x, is.data.frame, TRUE))) return(x)
  nodes <- unlist(options[["nodes"]])
  lapply(x, function(each) {
    unwanted <- names(each) %in% unlist(options[["exclude"]]) |
      any(names(each) %in% nodes) & !names(each) %in% nodes
    replace(each, which(unwanted), 0)
  })
}

matrix_request <- function(x, options) {
  if (length(dim(x)) == 2 && is_plain_table(x, names(options))) {
    refuse_correlations(x)
    abort("value", "If x has a row for each subject and a column for each variable, use ",
          "mggm_table(). For a table with one value per row, give obs, row, col and value.")
  }
  if (!is.null(options[["wide"]]) && length(dim(x)) == 2) x <- as_wide_table(x, options)
  reading <- options[intersect(c(reading_options, "na_values", "missing"), names(options))]
  described <- described_options(options, x, reading, as_per_observation)
  options[names(described)] <- described
  # The columns behind a formula's terms are no values either.
  behind <- unlist(lapply(described, `[[`, "columns"))
  if (!is.null(options[["wide"]])) options$exclude <- c(options[["exclude"]], behind)
  data_request(x, options, named_columns(described))
}

# groups, exog and the like, each passed through `convert` unless it is a formula.
described_options <- function(options, x, reading, convert) {
  described <- options[describing(options)]
  described <- Map(function(values, option) {
    if (inherits(values, "formula")) return(formula_values(values, option, x, reading))
    convert(values, option, x)
  }, described, names(described))
  for (option in intersect(c("by", "on"), names(described))) {
    if (is.null(described[[option]])) abort("value", option, " names no variable.")
  }
  described
}

named_columns <- function(described) bare_names(unlist(lapply(described, `[[`, "names")))

is_path <- function(x) is.character(x) && length(x) == 1

plain_options <- function(options) {
  options <- Filter(Negate(is.null), options)
  if (isFALSE(options[["strip_flags"]])) options$strip_flags <- NULL
  if (!is.null(names(options[["na_values"]]))) options$na_values <- as.list(options$na_values)
  for (option in intersect(c("row_names", "col_names", "node_names"), names(options))) {
    options[[option]] <- list(new = unname(options[[option]]), old = names(options[[option]]))
  }
  options
}

file_options <- c("sep", "decimal", "encoding", "sheet", "variable", "skip_lines", "header")
reading_options <- c("obs", "row", "col", "value", "wide", "nodes", "exclude", "strip_flags",
                     "obs_axis", file_options)

# Of a table, only the keys, the values and these `columns` are sent.
data_request <- function(x, options, columns) {
  keys <- unlist(options[intersect(c("obs", "row", "col", "value"), names(options))])
  searched <- !is.null(options[["wide"]]) || identical(options[["model"]], "table")
  columns <- c(keys, columns, if (searched) names(x))
  data <- as_data(x, columns, pad = identical(options[["missing"]], "em"))
  refuse_foreign(options, names(data)[[1]])
  c(list(data = data), options)
}

refuse_wrapped <- function(x) {
  if (inherits(x, c("mggmfdr", "mggmfdr_comparison"))) {
    call <- if (is.null(x[["call"]])) quote(f(x)) else x$call
    call[[1]] <- quote(mggm_check)
    abort("type", "x is a fit, which does not hold its data. Pass the data and the options again",
          if (!is_comparison(x)) paste0(", as in ", deparse1(call)), ".")
  }
  assays <- c(SummarizedExperiment = "assay(x)", ExpressionSet = "exprs(x)", EList = "x$E",
              DGEList = "edgeR::cpm(x, log = TRUE)")
  kind <- Find(function(name) inherits(x, name) || endsWith(class(x)[[1]], name), names(assays))
  if (!is.null(kind)) {
    abort("type", "x is a ", class(x)[[1]], ". Pass its matrix of features by samples, as in ",
          "mggm_fdr(", assays[[kind]], ', wide = "obs"). Give what is known of the samples as ',
          "vectors that are named by them.")
  }
}

# Options that belong to another kind of data.
refuse_foreign <- function(options, kind) {
  foreign <- c(
    if (!kind %in% c("table", "path")) c("obs", "row", "col", "value", "wide"),
    if (!kind %in% c("table", "path")) c("strip_flags", "subject", "time", "node", "keys", "runs"),
    if (!kind %in% c("array", "path")) "obs_axis",
    if (kind != "path") file_options
  )
  foreign <- intersect(foreign, names(options))
  if (length(foreign)) {
    abort("value", "For this kind of x, leave out ", paste(foreign, collapse = ", "), ".")
  }
}

# The function that fits x with the arguments `given`. It is another than mggm_fdr() if any of them
# belongs to it alone, or x does.
fitting_function <- function(x, given) {
  has_own <- function(name) any(given %in% setdiff(names(formals(name)), names(formals(mggm_fdr))))
  takes <- function(name) all(given %in% names(formals(name)))
  if (all(is_plain_table(x, given), takes("mggm_table"), !takes("mggm_series"))) {
    return("mggm_table")
  }
  if (has_own("mggm_series")) return("mggm_series")
  if (any(has_own("mggm_tensor"), holds_tensors(x))) return("mggm_tensor")
  if (is_plain_table(x, given)) "mggm_table" else "mggm_fdr"
}

holds_tensors <- function(x) {
  first <- if (is.list(x) && !is.data.frame(x) && length(x)) x[[1]]
  length(dim(x)) > 3 || length(dim(first)) > 2
}

# The request for a function that has the arguments of a fit in its `dots`, beside its `own`.
request_from <- function(x, dots, own) {
  given <- if (is.null(names(dots))) rep("", length(dots)) else names(dots)
  name <- fitting_function(x, given)
  unknown <- setdiff(given, names(formals(name)))
  if (length(unknown)) {
    abort("type", "After x, give named arguments of ", name, "(), not: ",
          paste(ifelse(nzchar(unknown), unknown, "one without a name"), collapse = ", "), ".")
  }
  with_r_data(x, c(dots, own), switch(name, mggm_fdr = matrix_request, mggm_series = series_request,
                                      mggm_tensor = tensor_request, mggm_table = table_request))
}

#' The same fit at another level
#'
#' @param fit A result of [mggm_table()], [mggm_series()], [mggm_fdr()], [mggm_tensor()] or
#'   [mggm_compare()].
#' @inheritParams mggm_fdr
#' @return A new fit; nothing is estimated again.
#' @examplesIf mggmfdr_available()
#' fit <- mggm_fdr(sample_mggm(40, hub_graph(20), band_graph(15)))
#' with_alpha(fit, 0.01)
#' with_alpha(fit, joint_alpha = 0.1)
#' @export
with_alpha <- function(fit, alpha = NULL, joint_alpha = NULL) {
  if (!is.null(joint_alpha)) require_joint(fit)
  arguments <- list(state = check_fit(fit)$state, alpha = alpha, joint_alpha = joint_alpha)
  moved <- new_fit(call_python("with_alpha", arguments))
  if (!is.null(fit[["call"]])) moved$call <- changed_call(fit$call, arguments[-1])
  moved
}

#' Exchange fits with Python and the command line
#'
#' These use the file of Python's `save()` and of `mggmfdr fit --out`. Within R,
#' [saveRDS()] is enough.
#'
#' @inheritParams with_alpha
#' @param path The file.
#' @return `load_mggm()` returns the fit, and `save_mggm()` the path, invisibly.
#' @examplesIf mggmfdr_available()
#' fit <- mggm_fdr(sample_mggm(40, hub_graph(20), band_graph(15)))
#' load_mggm(save_mggm(fit, tempfile(fileext = ".mggm")))
#' @export
save_mggm <- function(fit, path) {
  call_python("save", list(state = check_fit(fit)$state, path = path))
  invisible(path)
}

#' @rdname save_mggm
#' @export
load_mggm <- function(path) {
  new_fit(call_python("load", list(path = path)))
}
