# The arguments that describe the observations: groups, exog and by.

# A one-sided formula as a data frame of its terms; or as their names, for a file.
formula_values <- function(formula, x) {
  if (length(formula) != 2) abort("value", "A formula must be one-sided, such as ~ age + site.")
  terms <- stats::terms(formula)
  if (is.character(x)) return(attr(terms, "term.labels"))
  frame <- stats::model.frame(terms, if (is.data.frame(x)) x, na.action = stats::na.pass)
  plain <- all(attr(terms, "order") == 1) && !any(vapply(frame, is.matrix, logical(1)))
  if (plain) return(list2DF(as.list(frame)[rowSums(as.matrix(attr(terms, "factors"))) > 0]))
  columns <- stats::model.matrix(terms, frame)
  rownames(columns) <- NULL
  as.data.frame(columns[, attr(columns, "assign") > 0, drop = FALSE])
}

# Values with one entry for each line of the table, as from x$subject, become columns of it.
with_line_values <- function(x, options) {
  for (option in intersect(c("groups", "exog", "by"), names(options))) {
    values <- options[[option]]
    if (inherits(values, "formula")) values <- formula_values(values, x)
    if (is.matrix(values)) values <- as.data.frame(values)
    named <- is.character(values) && is.data.frame(x) && all(values %in% names(x))
    if (is.data.frame(x) && !named && NROW(values) == nrow(x)) {
      columns <- if (is.data.frame(values)) values else stats::setNames(list(values), option)
      values <- utils::tail(make.unique(c(names(x), names(columns))), length(columns))
      same <- mapply(function(name, column) identical(x[[name]], column), names(columns), columns)
      values[same] <- names(columns)[same]
      x[values] <- columns
    }
    options[[option]] <- values
  }
  list(x = x, options = options)
}

# The columns of a table that these arguments name.
described_by <- function(options) {
  given <- options[intersect(c("groups", "exog", "by"), names(options))]
  names <- unlist(Filter(function(each) is.character(each) && !anyDuplicated(each), given))
  sub("^C\\((.+)\\)$", "\\1", names)
}

# The values, with the names that they may be aligned by.
as_per_observation <- function(values, option) {
  if (is.data.frame(values)) {
    labels <- if (.row_names_info(values) > 0) rownames(values)
    return(list(values = as_table(values, names(values)), labels = labels))
  }
  if (!is.atomic(values) && !inherits(values, "POSIXlt") || length(dim(values)) > 1) {
    abort("type", option, " must be a vector, a factor, a data frame or names of columns.")
  }
  list(values = unname(if (is.array(values)) c(values) else values), labels = names(values))
}
