#' Print and summarise a fit
#'
#' Neither needs Python.
#'
#' @param x,object A result of [mggm_fdr()], or its summary.
#' @param max_edges How many edges of each axis to list: the strongest, by partial correlation.
#' @param digits The number of significant digits to print.
#' @param ... Not used.
#' @return `summary()` returns a list of data frames and the notes; `print()` its argument.
#' @examplesIf mggmfdr_available()
#' summary(mggm_fdr(sample_mggm(40, hub_graph(20), band_graph(15))), max_edges = 3)
#' @export
summary.mggmfdr <- function(object, max_edges = 10, ...) {
  chkDots(...)
  axes <- stats::setNames(nm = tested_axes(object))
  fields <- switch(object$method, mle = "df_resid", auto = c("method", "df_resid"),
                   c("delta", "lam", "variance_correction"))
  if (length(unlist(lapply(graphs_of(object), `[[`, "bulk_factor")))) {
    fields <- c(fields, "bulk_factor")
  }
  graphs <- lapply(graphs_of(object), function(graph) {
    numbers <- lapply(graph[fields], function(value) if (is.null(value)) NA else value)
    data.frame(nodes = length(graph$labels), tests = pair_count(graph), edges = graph$n_edges,
               numbers)
  })
  structure(class = "summary.mggmfdr", list(
    heading = c(heading(object), source_lines(list(object)), choice_lines(object),
                strwrap(c(object[["meanings"]], object[["latent_meaning"]]), exdent = 2)),
    graphs = do.call(rbind, graphs),
    strongest = lapply(axes, function(axis) {
      table <- edge_table(object, axis)
      table <- table[order(-abs(table$partial_correlation)), names(table) != "reject"]
      utils::head(`rownames<-`(table, NULL), max_edges)
    }),
    graph_names = sapply(axes, graph_name, fit = object),
    # Fits that were kept by the first release do not say, and all their tuned axes are.
    biased = lapply(graphs_of(object), function(x) c(x[["biased"]], !is.null(x$delta))[[1]]),
    notes = object$notes
  ))
}

jackknife_details <- function(fit) {
  if (fit$grouped) return(sprintf("in %d groups", fit$n_groups))
  if (is.null(fit$block_length)) return(if (model_of(fit) != "table") "no serial dependence found")
  c(if (fit$detected) "serial dependence detected",
    if (fit$block_length > 1) sprintf("in %d blocks of %d", fit$n_groups, fit$block_length))
}

missing_detail <- function(fit) {
  share <- c(fit[["missing_share"]], 0)[[1]]
  if (share > 0) sprintf("%.2g%% of cells assumed missing at random", 100 * share)
}

# Words such as "Rows", with the axis's own name if it has one.
titled <- function(text, graph) {
  if (is.null(graph[["title"]])) text else sprintf("%s (%s)", text, graph$title)
}

covariate_line <- function(fit) {
  names <- fit[["exog_names"]]
  if (length(names)) strwrap(paste("Covariates:", paste(names, collapse = ", ")), exdent = 2)
}

source_lines <- function(fits) {
  each <- lapply(fits, `[[`, "source")
  sentences <- unique(unlist(Map(function(own, number) {
    ifelse(own %in% Reduce(intersect, each), own, sprintf("Group %d. %s", number, own))
  }, each, seq_along(each))))
  if (length(sentences)) strwrap(sentences, exdent = 2)
}

choice_lines <- function(fit) {
  lines <- fit[["choice_lines"]]
  if (length(lines)) c("Chosen by the fit:", strwrap(lines, indent = 2, exdent = 4))
}

print_counts <- function(fit) {
  chosen <- names(fit[["choices"]])
  if (length(chosen)) writeLines(sprintf("Chosen by the fit: %s.", toString(chosen)))
  if (length(fit$notes)) writeLines(sprintf("Notes: %d; see summary().", length(fit$notes)))
}

spelled_pvalues <- function(p) ifelse(p < 1e-300, "<1e-300", sprintf("%.3g", p))

level_line <- function(fit) {
  sprintf("At alpha = %.4g (%s): %s", fit$alpha, fit$correction,
          toString(edge_counts(fit, "edges")))
}

model_title <- function(fit) {
  kind <- c(matrix = "Matrix-variate ", tensor = "Tensor-variate ", table = "")[[model_of(fit)]]
  paste0(kind, "Gaussian graphical model")
}

sample_size_text <- function(fit) {
  sizes <- fit[["sizes"]]
  if (!is.null(fit[["joint"]])) {
    sizes <- vapply(graphs_of(fit), function(x) as.character(titled(length(x$labels), x)), "")
  }
  if (model_of(fit) == "table") sizes <- paste(sizes, "variables")
  sprintf("%d observations of %s", fit$nobs, paste(sizes, collapse = " x "))
}

heading <- function(fit) {
  if (is_series(fit)) return(series_heading(fit))
  details <- c(
    if (fit$cov_type == "robust") sprintf("worth %.1f independent ones", fit$effective_nobs),
    if (fit$cov_type == "jackknife") jackknife_details(fit),
    if (fit$n_dropped) sprintf("%d incomplete dropped", fit$n_dropped),
    missing_detail(fit),
    if (fit$log1p) "log1p",
    if (fit$diff) sprintf("differenced at lag %d", fit$diff),
    if (!is.null(fit[["rank"]])) sub(" of the graph", "", paste("normal scores of the", fit$rank)),
    if (!is.null(fit[["scale"]])) "each observation scaled",
    if (length(fit[["relative"]])) sub(" graph", "", paste("relative", toString(fit$relative))),
    if (!fit$standardize) "not standardized"
  )
  c(
    sprintf("%s (%s, %s)", model_title(fit), fit$method, fit$cov_type),
    paste(c(sample_size_text(fit), details), collapse = ", "),
    covariate_line(fit),
    level_line(fit),
    sprintf("Joint network: %.0f edges, estimated FDP %.3f", fit$joint$n_edges,
            fit$joint$alpha_prime)
  )
}

#' @rdname summary.mggmfdr
#' @export
print.mggmfdr <- function(x, ...) {
  chkDots(...)
  writeLines(heading(x))
  print_counts(x)
  invisible(x)
}

#' @rdname summary.mggmfdr
#' @export
print.summary.mggmfdr <- function(x, ..., digits = 3) {
  chkDots(...)
  writeLines(c(x$heading, ""))
  print(x$graphs, digits = digits + 1)
  for (axis in names(x$strongest)) {
    table <- x$strongest[[axis]]
    if (nrow(table)) {
      caution <- if (isTRUE(x$biased[[axis]])) " (partial correlations are biased)" else ""
      cat(sprintf("\nStrongest %s%s:\n", qualified(x$graph_names[[axis]], "edges"), caution))
      pvalues <- c("pvalue", "pvalue_corrected")
      table[pvalues] <- lapply(table[pvalues], spelled_pvalues)
      print(table, digits = digits, row.names = FALSE)
    }
  }
  print_notes(x$notes)
  invisible(x)
}

print_notes <- function(notes) {
  if (length(notes)) {
    writeLines(c("", "Notes:", strwrap(sprintf("[%d] %s", seq_along(notes), notes), exdent = 4)))
  }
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
