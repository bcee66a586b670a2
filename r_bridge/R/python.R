# reticulate only starts Python. Every call goes through the dispatcher that the Python package
# makes with rpy2 and leaves in the option "mggmfdr.bridge".

protocol <- 5L

how_to_mend <- paste0(
  'Run mggmfdr::install_mggmfdr("<path or git URL of the project>"), or set MGGMFDR_PYTHON to a ',
  "Python that has mggmfdr and rpy2."
)

environment_dir <- function() {
  file.path(tools::R_user_dir("mggmfdr", "data"), "python")
}

environment_python <- function() {
  windows <- .Platform$OS.type == "windows"
  file.path(environment_dir(), if (windows) "Scripts/python.exe" else "bin/python")
}

# R puts the system's folders on LD_LIBRARY_PATH, so that a Python from pyenv or conda would load
# the system's libpython in place of its own. The loader searches those folders last in any case.
library_path <- function(path = Sys.getenv("LD_LIBRARY_PATH")) {
  folders <- strsplit(path, ":", fixed = TRUE)[[1]]
  system <- grepl("^(/usr)?/lib(64|/[^/]+-linux-[^/]+)?/?$", folders)
  c(LD_LIBRARY_PATH = paste(folders[!system], collapse = ":"))
}

# Run a program; a failure is in the attribute "status".
run <- function(program, ...) {
  tryCatch(
    with_variables(library_path(), suppressWarnings(
      system2(program, shQuote(c(...)), stdout = TRUE, stderr = TRUE)
    )),
    error = function(e) structure("it cannot be run.", status = 127L)
  )
}

failed <- function(output) !is.null(attr(output, "status"))

# Python can be started only once in a session, so it is tried from outside first.
find_python <- function() {
  candidates <- c(
    Sys.getenv("MGGMFDR_PYTHON"),
    if (dir.exists(environment_dir())) environment_python(),
    Sys.getenv("RETICULATE_PYTHON"),
    Sys.which(c("python3", "python"))
  )
  python <- path.expand(unname(candidates[nzchar(candidates)][1]))
  if (is.na(python)) {
    abort("python", "No Python was found. Install Python 3.10 or later. ", how_to_mend)
  }
  output <- run(python, "-c", paste0(
    "import importlib.util as u, sys; sys.path = [x for x in sys.path if x]; ",
    "absent = [x for x in ('mggmfdr', 'rpy2') if not u.find_spec(x)]; ",
    "sys.exit('it lacks ' + ' and '.join(absent) + '.' if absent else 0)"
  ))
  if (failed(output)) {
    abort("python", "The Python at ", python, " cannot be used: ",
          paste(utils::tail(output, 3), collapse = " "), " ", how_to_mend)
  }
  if (file.exists(python)) python else unname(Sys.which(python))
}

# Afterwards the whole environment is as it was, but for reticulate's mark that R is the host.
with_variables <- function(values, code) {
  before <- unclass(Sys.getenv())
  on.exit({
    after <- unclass(Sys.getenv())
    Sys.unsetenv(setdiff(names(after), c(names(before), "R_SESSION_INITIALIZED")))
    changed <- before[!mapply(identical, before, after[names(before)])]
    changed <- changed[names(changed) != "R_SESSION_INITIALIZED"]
    if (length(changed)) do.call(Sys.setenv, as.list(changed))
  })
  do.call(Sys.setenv, as.list(values))
  code
}

start_python <- function() {
  running <- reticulate::py_available(initialize = FALSE)
  python <- if (running) reticulate::py_config()$python else find_python()
  tryCatch(
    with_variables(c(RETICULATE_PYTHON = python, library_path()), reticulate::py_run_string(
      "from mggmfdr.r._r_host import attach; attach()",
      local = TRUE, convert = FALSE
    )),
    error = function(e) {
      abort("python", "mggmfdr could not start in the Python at ", python,
            if (running) ", which this session was already running", ": ",
            trimws(conditionMessage(e)), "\n", how_to_mend, " Then restart R.")
    }
  )
}

has_seed <- function() exists(".Random.seed", globalenv(), inherits = FALSE)

restore_seed <- function(had_one) {
  if (!had_one && has_seed()) rm(".Random.seed", envir = globalenv())
  TRUE
}

# Every call of reticulate's compiled code creates .Random.seed if there is none, which future
# takes for the use of random numbers.
keeping_seed <- function(code) {
  had_one <- has_seed()
  on.exit(restore_seed(had_one))
  code
}

# Starting Python also makes reticulate run such code after each top-level command, so that
# callback gets one of ours on either side.
start_keeping_seed <- function() {
  state <- new.env()
  before <- addTaskCallback(name = "mggmfdr_seed_before", function(...) {
    state$had_one <- has_seed()
    TRUE
  })
  on.exit(if (is.null(getOption("mggmfdr.bridge"))) removeTaskCallback(names(before)))
  keeping_seed(start_python())
  addTaskCallback(function(...) restore_seed(!isFALSE(state$had_one)), name = "mggmfdr_seed_after")
}

bridge <- function() {
  if (is.null(getOption("mggmfdr.bridge"))) start_keeping_seed()
  found <- getOption("mggmfdr.bridge")
  if (!identical(found$protocol, protocol)) {
    abort("python", "The R package and the Python package are from different releases. ",
          how_to_mend, " Then restart R.")
  }
  found
}

# NULL arguments are left out, so that Python's defaults apply.
call_python <- function(name, arguments) {
  arguments <- as_plain(Filter(Negate(is.null), arguments))
  found <- bridge()
  if (found$r_is_host) {
    # A Ctrl-C meant for R can be left pending in Python, where it would end the next call.
    tryCatch(keeping_seed(reticulate::py_run_string("pass", local = TRUE, convert = FALSE)),
             error = identity, interrupt = identity)
  }
  reply <- found$dispatch(name, arguments)
  if (is.null(reply) || "KeyboardInterrupt" %in% reply$error$classes) interrupt()
  for (record in reply$warnings) warning(python_condition(record, "warning"))
  if (!is.null(reply$error)) stop(python_condition(reply$error, "error"))
  reply$value
}

#' Can Python be used?
#'
#' Starts Python if it is not running. It looks, in this order, at a Python that the session is
#' already running, the variable `MGGMFDR_PYTHON`, the environment made by [install_mggmfdr()],
#' the variable `RETICULATE_PYTHON`, and the `PATH`.
#'
#' @return `TRUE` or `FALSE`. To see why not, call any other function.
#' @examples
#' mggmfdr_available()
#' @export
mggmfdr_available <- function() {
  tryCatch(is.list(bridge()), mggmfdr_python_error = function(e) FALSE)
}
