#' Set up the Python side
#'
#' Builds a virtual environment with the Python package and the rpy2 that suits this R. Later
#' sessions find it with no setting. Run it again to upgrade, and after upgrading R.
#'
#' It downloads about 150 MB, then takes a minute or two, and needs about 650 MB of disk.
#' It is kept in the folder `tools::R_user_dir("mggmfdr", "data")`; delete that to
#' uninstall. rpy2 is compiled, so R's headers and a C compiler are needed (on Debian,
#' `r-base-dev`). With conda's R, add the packages `zlib` and `liblzma-devel` first. Without them
#' everything works, but rpy2 says at each start that it falls back on its "ABI mode".
#'
#' @param source The path of a clone of the project, its git URL, or a wheel's path or URL.
#' @param python The Python to build from: 3.10 or later, with a shared library. If conda's has
#'   none, conda fetches one that has into the same folder. If `python` is given and the environment
#'   was built from another, it is built again.
#' @param extras More readers to install: any of `"parquet"`, `"spss"` and `"matlab"` (for files
#'   saved with `-v7.3`).
#' @return The path of the environment's Python, invisibly.
#' @examples
#' \dontrun{
#' install_mggmfdr("~/mggmfdr")
#' }
#' @export
install_mggmfdr <- function(source, python = Sys.which(c("python3", "python")),
                            extras = character()) {
  requirement <- as_requirement(source, extras = extras)
  chosen <- !missing(python)
  python <- path.expand(c(python[nzchar(python)], "python3")[[1]])
  step("Checking Python", python, "-c",
       "import sys; sys.exit(0 if sys.version_info >= (3, 10) else 'It must be 3.10 or later.')")
  if (!has_shared_library(python)) python <- python_from_conda(python)
  message("This downloads about 150 MB and then takes a minute or two. ",
          "It needs about 650 MB in ", environment_dir(), ".")
  target <- environment_python()
  another <- chosen && !identical(base_of(target), base_of(python))
  if (another || !has_shared_library(target) || failed(run(target, "-m", "pip", "--version"))) {
    step("Creating the environment", python, "-m", "venv", "--clear", environment_dir())
  }
  # rpy2 is compiled against the first R on the PATH, and pip's cache may hold another R's build.
  path <- paste(R.home("bin"), Sys.getenv("PATH"), sep = .Platform$path.sep)
  with_variables(c(PATH = path), {
    step("Installing the packages", target, "-m", "pip", "install", "--no-cache-dir",
         "--force-reinstall", requirement)
    # R comes first, as in a session: NumPy would load a C++ library that is too old for conda's R.
    step("Checking the installation", target, "-c",
         "import rpy2.rinterface as ri; ri.initr(); import mggmfdr")
  })
  message("Done.", if (reticulate::py_available(initialize = FALSE)) " Restart R to use it.")
  invisible(target)
}

# R loads Python as a library. The file is looked for, since conda's builds misreport it both ways.
has_shared_library <- function(python) {
  !failed(run(python, "-c", paste0(
    "import glob, sys, sysconfig; v = sysconfig.get_config_var; ",
    "folders = filter(None, [v('LIBDIR'), v('LIBPL'), sys.base_prefix + '/lib']); ",
    "sys.exit(sys.platform == 'linux' and not any(",
    "glob.glob(glob.escape(x + '/libpython' + v('LDVERSION')) + '.so*') for x in folders))"
  )))
}

# conda-forge ships the library as a package of its own, and not for every version. The user's
# environment is left as it is, and a Python with the library goes beside ours.
python_from_conda <- function(python) {
  conda <- c(Sys.getenv(c("CONDA_EXE", "MAMBA_EXE")), Sys.which(c("conda", "mamba", "micromamba")))
  is_condas <- !failed(run(
    python, "-c", "import os, sys; sys.exit(not os.path.isdir(sys.base_prefix + '/conda-meta'))"
  ))
  if (!is_condas || !any(nzchar(conda))) {
    abort("python", "R needs a Python with a shared library, and ", python, " has none. Install ",
          "conda's package libpython, or a Python that was built with --enable-shared, or choose ",
          "another with install_mggmfdr(source, python = ).")
  }
  folder <- file.path(dirname(environment_dir()), "conda")
  fetched <- file.path(folder, "bin", "python")
  if (!has_shared_library(fetched)) {
    unlink(folder, recursive = TRUE)
    step("Fetching a Python with a shared library from conda-forge", conda[nzchar(conda)][[1]],
         "create", "--yes", "--prefix", folder, "--override-channels", "--channel", "conda-forge",
         "python=3.13", "libpython=3.13")
  }
  fetched
}

# The installation that a Python, or a virtual environment, comes from.
base_of <- function(python) {
  run(python, "-c", "import os, sys; print(os.path.realpath(sys.base_prefix), sys.version)")
}

spelled_extras <- function(extras, r_version) {
  if (!all(extras %in% c("parquet", "spss", "matlab"))) {
    abort("value", 'extras may hold only "parquet", "spss" and "matlab".')
  }
  extras <- c("excel", extras, if (r_version < "4.5") "r-legacy" else "r")
  sprintf("[%s]", paste(extras, collapse = ","))
}

as_requirement <- function(source, r_version = getRversion(), extras = character()) {
  if (!is.character(source) || length(source) != 1 || is.na(source)) {
    abort("type", "source must be one path or git URL.")
  }
  extras <- spelled_extras(extras, r_version)
  if (grepl("^[a-z+]+://|^git@", source)) {
    url <- sub("^(git@[^:]+):", "ssh://\\1/", sub("^git\\+", "", source))
    # Older versions of pip take a URL with no host for a malformed requirement.
    url <- gsub(" ", "%20", sub("^file:///", "file://localhost/", url), fixed = TRUE)
    archive <- grepl("[.](whl|zip|tar[.]gz)([?#].*)?$", url)
    return(sprintf("mggmfdr%s @ %s%s", extras, if (archive) "" else "git+", url))
  }
  wheel <- endsWith(source, ".whl") && file.exists(source)
  if (!wheel && !file.exists(file.path(source, "pyproject.toml"))) {
    abort("value", "source must be a git URL, a wheel, or the folder that holds the project's ",
          "pyproject.toml, and '", source, "' is none of these. The package is not on PyPI.")
  }
  paste0(normalizePath(source), extras)
}

step <- function(title, program, ...) {
  message(title, "...")
  output <- run(program, ...)
  if (failed(output)) {
    abort("python", title, " failed with ", program, ":\n",
          paste(utils::tail(output, 15), collapse = "\n"),
          "\nMend that, or choose another Python with install_mggmfdr(source, python = ).")
  }
}
