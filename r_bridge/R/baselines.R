#' The paper's competitors, for comparison only
#'
#' None of these controls the false discovery rate on matrix data. `liu_test()` takes the rows as
#' independent samples. `decorrelation_test()` first whitens them with the estimate of `clime()`.
#' `penalized_likelihood()` is Leng and Tang's alternating graphical lasso.
#'
#' @param x,held_out A p x q x n array or a list of matrices. The second chooses the strength.
#' @param alpha The nominal false discovery rate of each axis.
#' @param delta The Lasso's penalty, or a grid to tune over.
#' @param clime_penalty CLIME's bound, in units of `sqrt(log(max(p, n * q)) / (n * q))`.
#' @param covariance,bound A covariance matrix, and the largest residual that CLIME allows.
#' @param penalty `"scad"` or `"l1"`.
#' @param strengths The multipliers of the penalty to try.
#' @param tol The largest violation of the optimality conditions to accept.
#' @inheritParams mggm_fdr
#' @return The tests return a fit as [mggm_fdr()] does, and `clime()` a precision matrix.
#'   `penalized_likelihood()` returns the `best` estimate and the whole `path`, each with its
#'   `strength`, `row_precision`, `col_precision` and `held_out_loglik`.
#' @examplesIf mggmfdr_available()
#' x <- sample_mggm(20, hub_graph(20), band_graph(20))
#' score_mggm(liu_test(x), hub_graph(20), band_graph(20))
#' @name baselines
NULL

#' @rdname baselines
#' @export
liu_test <- function(x, alpha = 0.1, delta = NULL, n_jobs = NULL) {
  new_fit(call_python("liu_test", c(list(data = as_data(x)), arguments_of(except = "x"))))
}

#' @rdname baselines
#' @export
decorrelation_test <- function(x, alpha = 0.1, delta = NULL, clime_penalty = 0.1, n_jobs = NULL) {
  new_fit(call_python("decorrelation_test", c(list(data = as_data(x)), arguments_of(except = "x"))))
}

#' @rdname baselines
#' @export
clime <- function(covariance, bound, n_jobs = NULL) {
  matrix_step("clime", arguments_of())
}

#' @rdname baselines
#' @export
penalized_likelihood <- function(x, held_out, penalty = "scad", strengths = NULL, tol = 1e-3,
                                 max_iter = 200) {
  samples <- list(data = as_data(x), held_out = as_data(held_out))
  call_python("penalized_likelihood", c(samples, arguments_of(except = c("x", "held_out"))))
}
