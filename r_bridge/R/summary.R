#' Print and summarise a fit
#'
#' Neither needs Python, except for another `max_edges` or the summary of an older release's fit.
#'
#' @param x,object A result of [mggm_fdr()], or its summary.
#' @param max_edges How many edges of each axis to list: the strongest, by partial correlation.

#' @param ... Not used.
#' @return `summary()` returns the lines of the summary that Python wrote, and `print()` its
#'   argument. For the numbers, use [edge_table()] and [glance()].
#' @examplesIf mggmfdr_available()
#' summary(mggm_fdr(sample_mggm(40, hub_graph(20), band_graph(15))), max_edges = 3)
#' @export
summary.mggmfdr <- function(object, max_edges = 10, ...) {
  chkDots(...)
  text <- if (identical(max_edges, 10)) object[["summary"]]
    request <- list(state = object$state, max_edges = max_edges)
  if (is.null(text)) text <- call_python("summary", request)
  structure(strsplit(text, "\n")[[1]], class = "summary.mggmfdr")
}

# Words such as "Rows", with the axis's own name if it has one.
titled <- function(text, graph) {
  if (is.null(graph[["title"]])) text else sprintf("%s (%s)", text, graph$title)
}

#' @rdname summary.mggmfdr
#' @export
print.mggmfdr <- function(x, ...) {
  chkDots(...)
  kinds <- c(table = "a table", matrix = "matrices", tensor = "tensors", series = "series")
  what <- if (is_comparison(x)) paste0(question_of(x), ", in networks") else "Networks"
  writeLines(c(
    sprintf("%s of %s (%s), from %d %s", what, kinds[[model_of(x)]], x$method, nobs(x),
            if (is_series(x)) "occasions" else "observations"),
    sprintf("At alpha = %.4g (%s): %s", x$alpha, x$correction,
            toString(edge_counts(x, paste0(edge_noun(x), "s")))),
    sprintf("Joint network: %.0f edges, estimated FDP %.3f", x$joint$n_edges, x$joint$alpha_prime),
    sprintf("P-value for any %s: %.3g", edge_noun(x), x[["global_pvalue"]]),
    if (length(x[["choices"]])) sprintf("Chosen by the fit: %s.", toString(names(x$choices))),
    if (length(x$notes)) sprintf("Notes: %d; see summary().", length(x$notes))
  ))
  invisible(x)
}

#' @rdname mggm_compare
#' @export
summary.mggmfdr_comparison <- summary.mggmfdr

#' @rdname mggm_compare
#' @export
print.mggmfdr_comparison <- print.mggmfdr

#' @rdname summary.mggmfdr
#' @export
print.summary.mggmfdr <- function(x, ...) {
  chkDots(...)
  writeLines(x)
  invisible(x)
}

#' A paragraph for the methods section of a paper
#'
#' It says what this fit really did, and lists its references. Add how the data were collected and
#' cleaned, and any of the summary's notes that you did not act on.
#'
#' @param fit A fit, a comparison or a regression.
#' @return A character vector, which prints as text: the paragraph, and then each reference.
#' @examplesIf mggmfdr_available()
#' mggm_methods(mggm_table(swiss))
#' @export
mggm_methods <- function(fit) {
  text <- call_python("methods", list(state = check_fit(fit)$state))
  structure(strsplit(text, "\n+")[[1]], class = "mggmfdr_methods")
}

#' @export
print.mggmfdr_methods <- function(x, ...) {
  writeLines(c(strwrap(x[[1]]), "", strwrap(x[-1], exdent = 2)))
  invisible(x)
}
