# The arguments that describe the observations, such as groups and exog. Python matches them with
# the observations, so R only sends their values with whatever labels they have.

describing <- function(options) {
  intersect(c("groups", "exog", "by", "on", "adjust", "subjects"), names(options))
}

own_row_names <- function(x) if (.row_names_info(x) > 0) attr(x, "row.names")

# Values that are simply columns of the table, as x$subject is, become their names.
as_column_names <- function(values, x) {
  columns <- if (is.data.frame(values)) values else list(values)
  found <- vapply(columns, function(column) Position(function(each) identical(each, column), x), 1L)
  if (length(found) && !anyNA(found) && !anyDuplicated(names(x))) unique(names(x)[found])
}

# Text is taken for names, unless it repeats or there is one for each line.
names_columns <- function(values, x) {
  if (!is.character(values) || is.matrix(values) || anyDuplicated(values)) return(FALSE)
  if (!is.data.frame(x)) return(is.null(names(values)))
  all(bare_names(values) %in% names(x)) || is.null(names(values)) && length(values) != nrow(x)
}

bare_names <- function(names) sub("^C\\((.+)\\)$", "\\1", names)

is_vector <- function(x) (is.atomic(x) || inherits(x, "POSIXlt")) && length(dim(x)) < 2

as_per_observation <- function(values, option, x, evaluated = FALSE, in_order = FALSE) {
  if (is.matrix(values)) values <- matrix_columns(values)
  if (!evaluated) {
    if (names_columns(values, x)) return(list(names = unname(values)))
    if (is.data.frame(x) && !is.null(own <- as_column_names(values, x))) return(list(names = own))
  }
  if (is.data.frame(values)) {
    labels <- own_row_names(values)
  } else if (is_vector(values)) {
    labels <- names(values)
    if (is.array(values)) values <- c(values)
    values <- list2DF(stats::setNames(list(unname(values)), ""))
  } else {
    abort("type", option, " must be a vector, a factor, a data frame or names of columns.")
  }
  list(values = as_table(values, names(values)), labels = labels, evaluated = evaluated,
       in_order = in_order)
}

# as.data.frame() would make row names unique, and so hide that they repeat.
matrix_columns <- function(x) {
  columns <- as.data.frame(`rownames<-`(x, NULL))
  if (!anyDuplicated(rownames(x))) rownames(columns) <- rownames(x)
  columns
}
