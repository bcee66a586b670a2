# R's own data files, which Python cannot read.

# "rds", "RData", or NULL for any other file. gzfile() also reads bzip2, xz and plain files.
r_data_kind <- function(path) {
  if (!file.exists(path) || dir.exists(path)) return(NULL)
  connection <- gzfile(path, "rb")
  on.exit(close(connection))
  start <- suppressWarnings(tryCatch(readBin(connection, "raw", 7), error = function(e) raw()))
  code <- paste(start, collapse = "")
  if (grepl("^5244(41|42|58)3[23]0a", code)) return("RData")
  if (grepl("^(580a0000000[23]|420a0[23]000000|410a3[23]0a3.3.3.)", code)) "rds"
}

# What such a file holds. Of several objects in an RData file, `variable` names one.
read_r_data <- function(path, kind, variable) {
  call_python("check_size", list(path = path))
  objects <- new.env()
  damaged <- function(e) {
    abort("value", path, " is truncated or damaged (", conditionMessage(e), "). Copy it again.")
  }
  tryCatch(if (kind == "rds") objects$data <- readRDS(path) else load(path, objects),
           error = damaged)
  found <- ls(objects)
  if (is.null(variable) && length(found) == 1) variable <- found
  if (!isTRUE(variable %in% found)) {
    abort("value", path, " holds ", paste0("'", found, "'", collapse = ", "),
          ". Choose one with the argument variable.")
  }
  objects[[variable]]
}
