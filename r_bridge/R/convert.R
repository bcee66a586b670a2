# R objects to the plain vectors and lists that Python reads, and back.

as_utf8 <- function(text) {
  # In a C locale, text read from a UTF-8 file is unmarked, and enc2utf8() would escape its bytes.
  if (!l10n_info()[["Latin-1"]] && length(text)) {
    unmarked <- Encoding(text) == "unknown" & validUTF8(text)
    if (any(unmarked)) Encoding(text[unmarked]) <- "UTF-8"
  }
  enc2utf8(text)
}

# On Linux, Sys.timezone() runs timedatectl, which complains aloud wherever there is no systemd.
session_zone <- function() {
  if (nzchar(Sys.getenv("TZ"))) return(Sys.getenv("TZ"))
  if (.Platform$OS.type == "windows") return(Sys.timezone())
  sub(".*/zoneinfo[^/]*/", "", Sys.readlink("/etc/localtime"))
}

# Python must see the clock that R prints. It knows zones only by their Olson names.
with_known_zone <- function(x) {
  clock <- function(times) format(times, "%Y-%m-%d %H:%M:%S")
  own <- c(attr(x, "tzone"), "")[[1]]
  zone <- if (nzchar(own)) own else session_zone()
  distinct <- x[!duplicated(unclass(x))]
  if (zone %in% OlsonNames() && identical(clock(.POSIXct(distinct, zone)), clock(distinct))) {
    return(.POSIXct(unclass(x), zone))
  }
  whole <- as.POSIXct(clock(distinct), tz = "UTC")[match(unclass(x), unclass(distinct))]
  .POSIXct(unclass(whole) + as.numeric(x) %% 1, "UTC")
}

# SPSS's user-defined missing values, as haven and labelled keep them.
without_declared_codes <- function(x) {
  codes <- attr(x, "na_values", exact = TRUE)
  range <- attr(x, "na_range", exact = TRUE)
  if (is.null(codes) && is.null(range)) return(x)
  values <- as.vector(unclass(x))
  declared <- values %in% codes
  if (!is.null(range)) declared <- declared | values >= range[[1]] & values <= range[[2]]
  values[which(declared)] <- NA
  shape <- intersect(c("dim", "dimnames", "names", "labels"), names(attributes(x)))
  attributes(values) <- attributes(x)[shape]
  values
}

# The bits of bit64's integers are not those of a double, and a double cannot tell long ids apart.
without_integer64 <- function(x) {
  if (!inherits(x, "integer64")) return(x)
  require_package("bit64")
  numbers <- suppressWarnings(as.double(x))
  exact <- all(abs(numbers) < 2^53, na.rm = TRUE)
  stats::setNames(if (exact) numbers else as.character(x), names(x))
}

as_plain <- function(x) {
  if (inherits(x, "POSIXlt")) x <- as.POSIXct(x)
  if (inherits(x, "POSIXct")) x <- with_known_zone(x)
  x <- without_declared_codes(x)
  x <- without_integer64(x)
  if (is.factor(x)) attr(x, "levels") <- as_utf8(levels(x))
  if (is.character(x)) x <- as_utf8(x)
  if (!is.null(names(attr(x, "labels")))) {
    names(attr(x, "labels")) <- as_utf8(names(attr(x, "labels")))
  }
  if (is.list(x)) {
    x[] <- lapply(x, as_plain)
    if (!is.null(names(x))) names(x) <- as_utf8(names(x))
  }
  x
}

not_numbers <- function(x) {
  if (!is.factor(x)) return(paste0("holds ", class(x)[[1]], " values."))
  if (anyNA(level_numbers(x))) {
    return("is a factor. If it holds ratings, make it ordered(), from the lowest to the highest.")
  }
  "is a factor. Convert it with as.numeric(as.character()) if its levels are scores."
}

level_numbers <- function(x) suppressWarnings(as.numeric(levels(x)))

# The levels of an ordered factor keep their values if they are numbers, and else count from 1.
as_scores <- function(x) if (anyNA(level_numbers(x))) as.integer(x) else level_numbers(x)[x]

as_numeric_array <- function(x, name) {
  if (is.data.frame(x)) {
    x <- as.data.frame(x)
    x[] <- lapply(x, function(column) {
      if (is.ordered(column)) return(as_scores(column))
      if (inherits(column, "integer64")) as.double(column) else without_declared_codes(column)
    })
    odd <- which(!vapply(x, function(each) is.numeric(each) || is.logical(each), logical(1)))[1]
    if (!is.na(odd)) {
      abort("type", name, " must hold real numbers, but its column '", names(x)[odd], "' ",
            not_numbers(x[[odd]]))
    }
  }
  if (is.data.frame(x) || inherits(x, "Matrix")) x <- as.matrix(x)
  if (is.factor(x)) abort("type", name, " must hold real numbers, but ", not_numbers(x))
  if (!is.numeric(x) && !is.logical(x)) {
    abort("type", name, " must hold real numbers, not ", class(x[0])[[1]], " values.")
  }
  if (inherits(x, "integer64")) array(as.double(x), dim(x), dimnames(x)) else x
}

as_labelled_array <- function(x, name) {
  x <- as_numeric_array(x, name)
  labels <- if (is.null(dimnames(x))) vector("list", length(dim(x))) else unname(dimnames(x))
  titles <- if (is.null(names(dimnames(x)))) character(length(dim(x))) else names(dimnames(x))
  list(array = x, dimnames = labels, titles = titles)
}

as_table <- function(x, columns) {
  x <- as.data.frame(x)[which(names(x) %in% columns)]
  x[] <- lapply(x, function(column) {
    # scale() returns a matrix of one column, and tapply() an array of one dimension.
    if (is.array(column) && length(column) == nrow(x)) column <- c(column)
    if (is.complex(column) || !is.null(dim(column))) column <- format(column)
    column <- without_integer64(without_declared_codes(column))
    if (!is.character(column)) return(column)
    levels <- unique(as.vector(unclass(column))[!is.na(column)])
    structure(match(unclass(column), levels), levels = levels, labels = attr(column, "labels"),
              class = c("mggmfdr_text", "factor"))
  })
  x
}

# If no key is named, a wide table's row names become a first column with no name.
as_wide_table <- function(x, options) {
  x <- as.data.frame(x, stringsAsFactors = FALSE)
  if (.row_names_info(x) < 0 || any(c("obs", "row", "col") %in% names(options))) return(x)
  stats::setNames(cbind(rownames(x), x), c("", names(x)))
}

labelled_matrices <- function(x, noun) {
  lapply(seq_along(x), function(k) {
    if (length(dim(x[[k]])) != 2) abort("value", noun, " ", k, " must be a matrix.")
    as_labelled_array(x[[k]], paste(noun, k))
  })
}

as_matrices <- function(x, pad) {
  matrices <- labelled_matrices(x, "Observation")
  # Matrices are aligned by name along an axis that has names, and else must be of one size.
  shapes <- vapply(matrices, function(each) {
    named <- !vapply(each$dimnames, is.null, logical(1))
    paste(ifelse(named, "named", dim(each$array)), c("rows", "columns"), collapse = " and ")
  }, character(1))
  odd <- which(shapes != shapes[1])[1]
  sides <- lapply(matrices, function(each) dim(each$array))
  in_length_only <- length(unique(gsub("[0-9]+", "", shapes))) == 1 &&
    any(apply(do.call(rbind, sides), 2, function(side) all(side == side[1])))
  if (!is.na(odd) && !(pad && in_length_only)) {
    sizes <- vapply(matrices[c(odd, 1)], function(each) {
      paste(dim(each$array), collapse = " x ")
    }, character(1))
    if (sizes[1] != sizes[2]) {
      abort("value", "The list is ragged: observation ", odd, " is ", sizes[1],
            ", and observation 1 is ", sizes[2], ".", if (in_length_only) {
              paste(" If they are series of unequal length that start together, pass missing =",
                    '"em". If they are scans or diaries of subjects, use mggm_series().')
            })
    }
    abort("value", "The list cannot be aligned: observation ", odd, " has ", shapes[odd],
          ", and observation 1 has ", shapes[1], ". Give names to all of them, or to none.")
  }
  list(matrices = matrices, names = names(x))
}

refuse_correlations <- function(x) {
  square <- length(dim(x)) == 2 && nrow(x) == ncol(x) && nrow(x) > 2
  if (square && is.numeric(as.matrix(x)) && isSymmetric(unname(as.matrix(x)), tol = 1e-5)) {
    abort("value", "x looks like a correlation or covariance matrix. The tests need the raw data, ",
          "n observations that are each a matrix or a vector, and cannot start from a summary.")
  }
}

as_data <- function(x, columns = NULL, pad = FALSE) {
  refuse_correlations(x)
  if (is.data.frame(x)) {
    table <- as_table(x, columns)
    return(list(table = table, lines = own_row_names(x), unsent = setdiff(names(x), names(table))))
  }
  if (is_path(x)) return(list(path = path.expand(x)))
  if (is.list(x)) return(as_matrices(x, pad))
  if (length(dim(x)) > 3) {
    abort("value", "x must be a p x q x n array, but has ", length(dim(x)), " dimensions. For ",
          "observations with three or more axes, use mggm_tensor().")
  }
  if (length(dim(x)) != 3) {
    abort("value", "x must be a p x q x n array, a list of matrices, a long data frame or a path. ",
          "If it has a row for each subject and a column for each variable, use mggm_table().")
  }
  as_labelled_array(x, "x")
}

# A square matrix with its rows and columns in the order of `like`, if they have the same names.
in_order_of <- function(x, like = x) {
  nodes <- rownames(like)
  same <- function(names) length(nodes) && !anyDuplicated(nodes) && setequal(names, nodes)
  if (length(dim(x)) != 2 || any(dim(x) != length(nodes))) return(x)
  x[if (same(rownames(x))) match(nodes, rownames(x)) else TRUE,
    if (same(colnames(x))) match(nodes, colnames(x)) else TRUE, drop = FALSE]
}

with_dimnames <- function(graph) {
  names <- list(source_names(graph), as.character(graph$labels))
  for (name in names(Filter(is.matrix, graph))) dimnames(graph[[name]]) <- names
  if (!is.null(graph$tuning)) graph$tuning <- list2DF(graph$tuning)
  graph
}

new_fit <- function(fields) {
  if (fields$model == "tensor") {
    fields$axes <- lapply(fields$axes, with_dimnames)
  } else {
    fields[fields$tested] <- lapply(fields[fields$tested], with_dimnames)
  }
  if (is.null(fields[["results"]])) return(structure(fields, class = "mggmfdr"))
  fields$results <- stats::setNames(lapply(fields$results, new_fit), fields$levels)
  if (!is.null(fields$contrast)) names(fields$contrast) <- fields$levels
  structure(fields, class = c(if (!is.null(fields[["on"]])) "mggmfdr_regression",
                              "mggmfdr_comparison"))
}
