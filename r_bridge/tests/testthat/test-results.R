test_that("adjusted p-values are those of p.adjust", {
  x <- example_array()
  corrections <- c(fdr_bh = "BH", fdr_by = "BY", holm = "holm", bonferroni = "bonferroni")
  for (name in names(corrections)) {
    pairs <- edge_table(mggm_fdr(x, correction = name), "rows", all = TRUE)
    expect_equal(pairs$pvalue_corrected, p.adjust(pairs$pvalue, corrections[[name]]),
                 tolerance = 1e-12)
  }
})

test_that("with one row, mle is the t-test of lm", {
  needs_python()
  m <- as.matrix(swiss)
  fit <- mggm_fdr(array(t(m), c(1, ncol(m), nrow(m))), col_names = colnames(m), method = "mle",
                  row_names = "only", cov_type = "nonrobust")
  expect_equal(fit$cols$pvalues["Fertility", -1], coef(summary(lm(Fertility ~ ., swiss)))[-1, 4])
  expect_identical(nrow(edge_table(fit, "rows")), 0L)
  expect_output(print(summary(fit)), "Education")
})

test_that("a restored fit can be moved to another level", {
  x <- example_array()
  fit <- mggm_fdr(unname(x), method = "mle")
  path <- tempfile()
  saveRDS(fit, path)
  expect_identical(with_alpha(readRDS(path), 0.3), mggm_fdr(unname(x), method = "mle", alpha = 0.3))
  expect_equal(with_alpha(fit, joint_alpha = 0.1)$joint$alpha_prime, 0.1, tolerance = 0.1)
  expect_same_fit(load_mggm(save_mggm(fit, path)), fit)
})

test_that("tables, intervals and graphs agree with the matrices", {
  fit <- mggm_fdr(example_array(), method = "mle")
  pairs <- edge_table(fit, all = TRUE)
  expect_identical(pairs$pvalue, fit$cols$pvalues[as.matrix(pairs[1:2])])
  intervals <- confint(fit, "cols", level = 0.9)
  expect_identical(intervals[1:2], pairs[1:2])
  expect_equal(atanh(intervals$upper) - atanh(pairs$partial_correlation),
               rep(qnorm(0.95) / sqrt(fit$cols$df_resid - 1), 36))
  expect_error(confint(mggm_fdr(example_array(), method = "lasso")), "biased")
  expect_identical(nrow(tidy(fit)), glance(fit)$row_edges + glance(fit)$col_edges)

  skip_if_not_installed("igraph")
  graph <- igraph::as.igraph(fit, "rows")
  expect_equal(as.matrix(graph[]), abs(fit$rows$partial_correlation) * fit$rows$adjacency)
  joint <- kronecker(fit$rows$adjacency + diag(12), fit$cols$adjacency + diag(9)) - diag(108)
  expect_equal(as.matrix(joint_adjacency(fit)), joint == 1)
})

test_that("every plot draws, with or without edges, and restores par", {
  fit <- mggm_fdr(example_array(), method = "lasso")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  before <- par("mar", "mfrow")
  for (each in list(fit, with_alpha(fit, 1e-300))) {
    for (type in c("graph", "heatmap", "calibration", "tuning")) {
      expect_silent(plot(each, type = type))
    }
  }
  expect_identical(par("mar", "mfrow"), before)
  expect_error(plot(fit, "cols", pos = diag(2)), "each of the 9 nodes")
})

test_that("the steps compose to the fit", {
  x <- example_array()
  y <- sweep(x, 1:2, apply(x, 1:2, mean))
  psi <- Reduce(`+`, lapply(1:30, function(k) crossprod(y[, , k]))) / (29 * 12)
  sigma <- Reduce(`+`, lapply(1:30, function(k) tcrossprod(y[, , k]))) / (29 * 9)
  correction <- variance_correction(threshold_covariance(sigma, 2 * sqrt(log(270) / 270)))
  ratio <- residual_correlation(psi, nodewise_lasso(psi, 30 / 29 * sqrt(log(360) / 360)))
  fit <- mggm_fdr(x, standardize = FALSE, delta = 1, lam = 2)
  diag(ratio) <- NaN
  expect_equal(ratio * sqrt(29 * 12 / correction), fit$cols$tvalues, tolerance = 1e-6)
  expect_equal(joint_fdp(0.1, fit$rows$n_edges, fit$cols$n_edges, 12, 9), fit$joint$alpha_prime)
})

test_that("the simulators obey set.seed", {
  needs_python()
  settings <- data.frame(n = 20, p = 10, q = 8, row_graph = "hub", col_graph = "band")
  draw <- function(seed) {
    set.seed(seed)
    list(random_graph(30), sample_mggm(2, diag(3), diag(2)), run_study(settings, replications = 3))
  }
  expect_identical(draw(1), draw(1))
  expect_false(any(mapply(identical, draw(1), draw(2))))
})

test_that("scores and baselines arrive as R objects", {
  x <- example_array()
  expect_identical(score_mggm(mggm_fdr(x), hub_graph(12), band_graph(9))["cols", "n_true"], 15L)
  expect_s3_class(liu_test(x), "mggmfdr")
  expect_s3_class(decorrelation_test(x, delta = 1), "mggmfdr")
  expect_equal(clime(diag(2), 0.25), 0.75 * diag(2))
  expect_identical(dim(penalized_likelihood(x, x, strengths = 1)$best$row_precision), c(12L, 12L))
})

test_that("every name of p.adjust is accepted, and gives its values", {
  x <- example_array()
  for (name in p.adjust.methods) {
    pairs <- edge_table(mggm_fdr(x, method = "mle", correction = name), all = TRUE)
    expect_equal(pairs$pvalue_corrected, p.adjust(pairs$pvalue, name), tolerance = 1e-12)
  }
  expect_output(print(mggm_fdr(x, correction = "holm")), "(holm)", fixed = TRUE)
})

test_that("named square matrices are aligned by name", {
  fit <- mggm_fdr(example_array())
  truth <- structure(band_graph(9), dimnames = list(letters[1:9], letters[1:9]))
  order <- c(3, 1, 7, 2, 9, 4, 8, 5, 6)
  expect_identical(score_mggm(fit, hub_graph(12), truth[order, order]),
                   score_mggm(fit, hub_graph(12), truth))
  coefficients <- nodewise_lasso(truth, 0.1)
  expect_identical(residual_correlation(truth[, order], coefficients[order, order]),
                   residual_correlation(truth, coefficients))
})

test_that("the precision matrix is glasso's with the zeros fixed", {
  skip_if_not_installed("glasso")
  x <- example_array()
  fit <- mggm_fdr(x, method = "lasso", standardize = FALSE)
  samples <- matrix(aperm(x - c(apply(x, 1:2, mean)), c(1, 3, 2)), ncol = 9)
  zeros <- which(!fit$cols$adjacency & upper.tri(diag(9)), arr.ind = TRUE)
  expected <- suppressWarnings(glasso::glasso(cor(samples), 0, zero = zeros, thr = 1e-10))$wi
  expect_equal(precision_matrix(fit), expected, tolerance = 1e-6, ignore_attr = TRUE)
  expect_identical(rownames(precision_matrix(fit, "rows")), rownames(x))
  expect_equal(node_table(fit)$degree, unname(rowSums(fit$cols$adjacency)))
  expect_identical(node_table(fit)$node, letters[1:9])
})

test_that("fits kept by the second release still work", {
  kept <- readRDS(test_path("saved", "v2.rds"))
  expect_output(print(summary(kept$fit)), "strongly skewed")
  expect_output(print(summary(kept$comparison)), "Comparison of two groups")
  needs_python()
  for (each in kept) {
    again <- with_alpha(each, each$alpha)
    expect_equal(edge_table(again, all = TRUE), edge_table(each, all = TRUE))
    expect_length(again$notes, length(each$notes))
  }
})

test_that("fits kept by the third release still work", {
  kept <- readRDS(test_path("saved", "v3.rds"))
  for (fit in kept$fits) expect_kept(fit)
  needs_python()
  expect_equal(lapply(kept$fits, influence_table), kept$influence)
  for (fit in kept$fits) {
    expect_equal(edge_table(with_alpha(fit, fit$alpha), all = TRUE), edge_table(fit, all = TRUE))
  }
})

test_that("fits kept by the fourth and the fifth release still work", {
  kept <- lapply(c("v4.rds", "v5.rds"), function(name) readRDS(test_path("saved", name)))
  fits <- do.call(c, lapply(kept, `[[`, "fits"))
  edges <- do.call(c, lapply(kept, `[[`, "edges"))
  for (fit in fits) expect_kept(fit)
  expect_equal(lapply(fits, edge_table, all = TRUE), edges)
  needs_python()
  expect_equal(lapply(fits, function(fit) edge_table(with_alpha(fit, 0.1), all = TRUE)), edges)
})

test_that("notes and conditions have codes and axes", {
  x <- example_array()
  x[, "c", ] <- exp(x[, "c", ])
  fit <- suppressWarnings(mggm_fdr(x, method = "lasso"))
  expect_match(fit$notes[fit$note_codes == "unsuited"], 'method = "auto"', fixed = TRUE)
  relative <- mggm_fdr(sweep(example_array(), 2:3, colMeans(example_array())))
  expect_identical(relative$note_axes[relative$note_codes == "relative"], "rows")
  x[2, , ] <- 0
  refusal <- tryCatch(mggm_fdr(x, drop_redundant = FALSE), mggmfdr_value_error = identity)
  expect_identical(refusal[c("code", "axis")], list(code = "constant", axis = "rows"))
})
