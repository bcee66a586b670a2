check_fit <- function(fit, or_comparison = TRUE) {
  if (!inherits(fit, "mggmfdr") && !(or_comparison && is_comparison(fit))) {
    abort("type", "fit must be a result of mggm_table(), mggm_series() or mggm_fdr()",
          if (or_comparison) ", or of mggm_compare()", ".")
  }
  fit
}

check_flag <- function(value, name) {
  if (!isTRUE(value) && !isFALSE(value)) abort("type", name, " must be TRUE or FALSE.")
  value
}

check_amount <- function(value, name) {
  if (!is.numeric(value) || !isTRUE(value >= 0)) {
    abort("value", name, " must be one number, and not negative.")
  }
  value
}

check_level <- function(level) {
  if (!is.numeric(level) || !isTRUE(level > 0 & level < 1)) {
    abort("value", "The level must lie strictly between 0 and 1, such as 0.95.")
  }
  level
}

refuse_dots <- function(...) {
  if (...length()) abort("type", "Unknown argument: ", paste(names(list(...)), collapse = ", "))
}

# The calling function's arguments, by name.
arguments_of <- function(except = NULL) {
  names <- setdiff(names(formals(sys.function(sys.parent()))), except)
  sapply(names, get, envir = parent.frame(), simplify = FALSE)
}
