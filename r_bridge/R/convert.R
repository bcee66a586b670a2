# R objects to the plain vectors and lists that Python reads, and back.

as_utf8 <- function(text) {
  # In a C locale, text read from a UTF-8 file is unmarked, and enc2utf8() would escape its bytes.
  if (!l10n_info()[["Latin-1"]] && length(text)) {
    unmarked <- Encoding(text) == "unknown" & validUTF8(text)
    if (any(unmarked)) Encoding(text[unmarked]) <- "UTF-8"
  }
  enc2utf8(text)
}

as_plain <- function(x) {
  if (inherits(x, "POSIXlt")) x <- as.POSIXct(x)
  if (inherits(x, "POSIXct") && !nzchar(c(attr(x, "tzone"), "")[[1]])) {
    attr(x, "tzone") <- if (Sys.getenv("TZ") %in% OlsonNames()) Sys.getenv("TZ") else "UTC"
  }
  if (inherits(x, "integer64")) x <- as.double(x)  # its bits are not those of a double
  if (is.factor(x)) attr(x, "levels") <- as_utf8(levels(x))
  if (is.character(x)) x <- as_utf8(x)
  if (is.list(x)) {
    x[] <- lapply(x, as_plain)
    if (!is.null(names(x))) names(x) <- as_utf8(names(x))
  }
  x
}

as_numeric_array <- function(x, name) {
  if (is.data.frame(x) || inherits(x, "Matrix")) x <- as.matrix(x)
  if (!is.numeric(x) && !is.logical(x)) {
    abort("type", name, " must hold real numbers, not ", class(x[0])[[1]], " values.")
  }
  if (inherits(x, "integer64")) array(as.double(x), dim(x), dimnames(x)) else x
}

as_labelled_array <- function(x, name) {
  x <- as_numeric_array(x, name)
  labels <- if (is.null(dimnames(x))) vector("list", length(dim(x))) else unname(dimnames(x))
  list(array = x, dimnames = labels)
}

as_table <- function(x, columns) {
  # If a column is absent, Python is sent the header alone, and says so.
  x <- as.data.frame(x)
  x <- if (all(columns %in% names(x))) x[which(names(x) %in% columns)] else x[0, , drop = FALSE]
  x[] <- lapply(x, function(column) {
    if (is.complex(column) || !is.null(dim(column))) column <- format(column)
    if (!is.character(column)) return(column)
    levels <- unique(column[!is.na(column)])
    structure(match(column, levels), levels = levels, class = c("mggmfdr_text", "factor"))
  })
  x
}

as_matrices <- function(x) {
  matrices <- lapply(seq_along(x), function(k) {
    if (length(dim(x[[k]])) != 2) abort("value", "Observation ", k, " must be a matrix.")
    as_labelled_array(x[[k]], paste("Observation", k))
  })
  # Matrices are aligned by name along an axis that has names, and else must be of one size.
  shapes <- vapply(matrices, function(each) {
    named <- !vapply(each$dimnames, is.null, logical(1))
    paste(ifelse(named, "named", dim(each$array)), c("rows", "columns"), collapse = " and ")
  }, character(1))
  odd <- which(shapes != shapes[1])[1]
  if (!is.na(odd)) {
    abort("value", "The list is ragged: observation ", odd, " has ", shapes[odd],
          ", and observation 1 has ", shapes[1], ".")
  }
  list(matrices = matrices, names = names(x))
}

as_data <- function(x, columns = NULL) {
  if (is.data.frame(x)) return(list(table = as_table(x, columns)))
  if (is.character(x) && length(x) == 1) return(list(path = path.expand(x)))
  if (is.list(x)) return(as_matrices(x))
  if (length(dim(x)) != 3) {
    abort("value", "x must be a p x q x n array, a list of matrices, a long data frame or a path. ",
          "For an ordinary vector GGM with one observation in each row of a matrix m, pass ",
          "array(t(m), c(1, ncol(m), nrow(m))).")
  }
  as_labelled_array(x, "x")
}

# Values that describe the observations, with the names that they may be aligned by.
as_per_observation <- function(values) {
  if (is.null(values)) return(NULL)
  if (is.data.frame(values)) {
    labels <- if (.row_names_info(values) > 0) rownames(values)
    values <- stats::setNames(interaction(values, sep = ", ", drop = TRUE), labels)
  }
  if (!is.atomic(values) && !inherits(values, "POSIXlt") || length(dim(values)) > 1) {
    abort("type", "groups must be a vector, a factor, a data frame or names of columns.")
  }
  list(values = unname(if (is.array(values)) c(values) else values), labels = names(values))
}

axis_matrices <- c("tvalues", "pvalues", "pvalues_corrected", "partial_correlation", "adjacency")

new_fit <- function(fields) {
  for (axis in c("rows", "cols")) {
    labels <- as.character(fields[[axis]]$labels)
    for (name in c(axis_matrices, if (!is.null(fields[[axis]]$bse)) "bse")) {
      dimnames(fields[[axis]][[name]]) <- list(labels, labels)
    }
    if (!is.null(fields[[axis]]$tuning)) fields[[axis]]$tuning <- list2DF(fields[[axis]]$tuning)
  }
  structure(fields, class = "mggmfdr")
}

check_fit <- function(fit) {
  if (!inherits(fit, "mggmfdr")) abort("type", "fit must be a result of mggm_fdr().")
  fit
}

check_axis <- function(axis) {
  if (!identical(axis, "rows") && !identical(axis, "cols")) {
    abort("value", 'The axis must be "rows" or "cols", not ', deparse(axis)[[1]], ".")
  }
  axis
}

# The calling function's arguments, by name.
arguments_of <- function(except = NULL) {
  names <- setdiff(names(formals(sys.function(sys.parent()))), except)
  sapply(names, get, envir = parent.frame(), simplify = FALSE)
}
