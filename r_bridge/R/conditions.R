new_condition <- function(message, classes, ...) {
  structure(list(message = message, call = NULL, ...), class = unique(c(classes, "condition")))
}

abort <- function(kind, ...) {
  stop(new_condition(paste0(...), c(sprintf("mggmfdr_%s_error", kind), "mggmfdr_error", "error")))
}

warn <- function(kind, code, ...) {
  classes <- c(sprintf("mggmfdr_%s_warning", kind), "mggmfdr_warning", "warning")
  warning(new_condition(paste0(...), classes, code = code))
}

# ValueError becomes mggmfdr_value_error.
python_condition <- function(record, type) {
  own <- setdiff(record$classes, c("object", "BaseException", "Exception", "Warning",
                                   "UserWarning", "MGGMWarning"))
  words <- tolower(gsub("(?<=[A-Za-z])([A-Z][a-z])", "_\\1", own, perl = TRUE))
  new_condition(record$message, c(sprintf("mggmfdr_%s", c(words, type)), type),
                code = record$code, axis = record$axis)
}

# Do what R does on Ctrl-C: offer the condition to handlers, and else return to the prompt.
interrupt <- function() {
  signalCondition(new_condition("Interrupted.", "interrupt"))
  invokeRestart("abort")
}

require_package <- function(name) {
  if (!requireNamespace(name, quietly = TRUE)) {
    abort("package", "This needs the package ", name, ': run install.packages("', name, '").')
  }
}
