#' mggmfdr: Gaussian graphical models with false discovery rate control
#'
#' Use [mggm_table()] for a questionnaire, [mggm_series()] for diaries, panels and brain scans, and
#' [mggm_fdr()] for repeated matrices. `vignette("questionnaire")` and `vignette("mggmfdr")` are
#' worked examples. The statistics are computed by the Python package of the same name, which
#' [install_mggmfdr()] sets up once.
#'
#' @section Conditions:
#' Errors have class `mggmfdr_error`, and before it `mggmfdr_value_error` or `mggmfdr_type_error`
#' for bad input, or `mggmfdr_python_error` if Python cannot be started. Warnings have class
#' `mggmfdr_warning`, and before it `mggmfdr_dependence_warning`, `mggmfdr_convergence_warning`,
#' `mggmfdr_collinearity_warning` or `mggmfdr_data_warning`.
#'
#' @keywords internal
"_PACKAGE"
