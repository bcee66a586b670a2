# Call a step whose result is a matrix over the same nodes as its covariance.
matrix_step <- function(name, arguments) {
  arguments$covariance <- in_order_of(as_numeric_array(arguments$covariance, "covariance"))
  arguments$coefficients <- in_order_of(arguments$coefficients, arguments$covariance)
  structure(call_python(name, arguments), dimnames = dimnames(arguments$covariance))
}

#' The steps of Chen and Liu's procedure
#'
#' * `nodewise_lasso()` regresses each variable on all the others; row j holds j's coefficients.
#' * `residual_correlation()` correlates the residuals of each pair, after zeroing each in the
#'   other's regression. Times `sqrt((n - 1) * p / A)` it is the test statistic.
#' * `threshold_covariance()` zeroes small off-diagonal entries.
#' * `variance_correction()` gives that `A` from the covariance of the other axis.
#' * `joint_fdp()` gives the estimated false discovery proportion of the joint graph.
#'
#' @param covariance A covariance or correlation matrix.
#' @param penalty The Lasso's penalty, on the scale of correlations.
#' @param tol The largest violation of the optimality conditions to accept.
#' @param coefficients A result of `nodewise_lasso()`.
#' @param threshold The size below which entries are zeroed.
#' @param alpha The false discovery rate of each axis.
#' @param row_edges,col_edges The edges found on each axis, each counted once.
#' @param p,q The numbers of rows and of columns.
#' @inheritParams mggm_fdr
#' @return A matrix, or for the last two a number.
#' @examplesIf mggmfdr_available()
#' psi <- cov(mtcars[1:5])
#' residual_correlation(psi, nodewise_lasso(psi, 0.1))
#' variance_correction(threshold_covariance(cov2cor(psi), 0.8))
#' joint_fdp(0.1, row_edges = 90, col_edges = 197, p = 100, q = 100)
#' @name steps
NULL

#' @rdname steps
#' @export
nodewise_lasso <- function(covariance, penalty, tol = 1e-10, max_iter = NULL, n_jobs = NULL) {
  matrix_step("nodewise_lasso", arguments_of())
}

#' @rdname steps
#' @export
residual_correlation <- function(covariance, coefficients, n_jobs = NULL) {
  matrix_step("residual_correlation", arguments_of())
}

#' @rdname steps
#' @export
threshold_covariance <- function(covariance, threshold, n_jobs = NULL) {
  matrix_step("threshold_covariance", arguments_of())
}

#' @rdname steps
#' @export
variance_correction <- function(covariance) {
  covariance <- in_order_of(as_numeric_array(covariance, "covariance"))
  call_python("variance_correction", list(covariance = covariance))
}

#' @rdname steps
#' @export
joint_fdp <- function(alpha, row_edges, col_edges, p, q) {
  call_python("joint_fdp", arguments_of())
}
