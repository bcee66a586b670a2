people <- function() {
  set.seed(1)
  x <- data.frame(age = runif(1500, 20, 70), a = rnorm(1500), c = rnorm(1500))
  x$b <- rnorm(1500) + (x$age - 20) / 80 * x$a
  x$old <- ifelse(x$age + rnorm(1500, sd = 12) > 45, "yes", "no")
  x
}

test_that("a slope is close to that of correlations in strata", {
  x <- people()
  fit <- mggm_regress(x, on = "age", alpha = 0.01)
  expect_s3_class(fit, c("mggmfdr_regression", "mggmfdr_comparison"), exact = TRUE)
  strata <- t(sapply(split(x, cut(x$age, 5)), function(s) c(mean(s$age), cor(s$a, s$b))))
  table <- tidy(fit)
  expect_equal(c(table$source, table$target), c("a", "b"))
  expect_equal(table$estimate, coef(lm(strata[, 2] ~ strata[, 1]))[[2]], tolerance = 0.1)
  expect_equal(coef(fit)["a", "b"], table$estimate)
  expect_equal(glance(fit)[c("nobs", "graph_slopes")], data.frame(nobs = 1500, graph_slopes = 1))
  expect_output(print(summary(fit)), "Regression of the links on age.*Clearest slopes")
  expect_equal(total_influence(fit)$estimate, sum(coef(fit)) / 2)

  decades <- mggm_regress(x, on = ~ I(age / 10), adjust = ~ 1, alpha = 0.01)
  expect_equal(coef(decades), 10 * coef(fit))
  save_mggm(fit, path <- tempfile())
  expect_equal(load_mggm(path)$graph, fit$graph)
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_silent(plot(fit))
})

test_that("adjusting removes a difference that age makes", {
  x <- people()
  plain <- mggm_compare(x, by = "old", exog = ~ age, alpha = 0.01)
  expect_equal(plain$graph$n_edges, 1)
  expect_match(plain$notes[plain$note_codes == "confounded"], "adjust = c('age')", fixed = TRUE)
  expect_equal(update(plain, adjust = ~ poly(age, 2))$graph$n_edges, 0)
  expect_s3_class(mggm_check(x, by = "old", adjust = "age", replications = 3), "mggmfdr_check")
  expect_error(mggm_regress(x, on = "old"), "mggm_compare", class = "mggmfdr_type_error")
})

test_that("series take a covariate for each subject", {
  set.seed(1)
  scans <- sample_series(30, 40, band_graph(4), diag(0.3, 4))
  fit <- mggm_regress(scans, on = rnorm(30), adjust = data.frame(motion = rnorm(30)), lags = 1)
  expect_equal(dim(fit$lagged$slope), c(4, 4))
  expect_equal(fit$adjust, "motion")
})
