test_that("a fit says what it chose, and passing that back gives the same fit", {
  x <- example_array()
  x <- exp(x + rep(seq(-2, 2, length.out = 30), each = 12 * 9))
  x[1, 2, 3] <- NA
  fit <- mggm_fdr(x)
  expect_setequal(names(fit$choices), c("missing", "trend", "rank"))
  expect_output(print(fit), "Chosen by the fit: missing, trend, rank.", fixed = TRUE)
  expect_output(print(summary(fit)), 'missing = "em": The data lack 1 value.', fixed = TRUE)
  again <- do.call(mggm_fdr, c(list(x), fit$choices))
  expect_length(again$choices, 0)
  expect_same_fit(again, fit)
  expect_length(mggm_fdr(x, missing = "em", trend = FALSE, rank = FALSE, scale = FALSE,
                         diff = FALSE)$choices, 0)
})

test_that("series, tables, comparisons and checks choose too", {
  needs_python()
  set.seed(1)
  diary <- expand.grid(day = 1:42, id = 1:20)
  values <- exp(matrix(rnorm(840 * 3), 840) + 1.5 * (diary$day %% 7 > 4) + rnorm(20)[diary$id])
  diary <- cbind(diary, stats::setNames(as.data.frame(values), c("a", "b", "c")))
  fit <- mggm_series(diary, subject = "id", time = "day", lags = 1)
  expect_identical(fit$choices[c("trend", "rank")], list(trend = "shared", rank = TRUE))
  again <- do.call(mggm_series, c(list(diary, subject = "id", time = "day", lags = 1), fit$choices))
  expect_same_fit(again, fit)

  items <- as.data.frame(matrix(findInterval(rnorm(1200) + rnorm(300), c(0, 1, 2)), 300))
  expect_identical(mggm_table(items)$choices, list(latent = TRUE))
  expect_identical(mggm_compare(items, by = rep(1:2, 150))$choices, list(latent = TRUE))
  expect_identical(mggm_check(items, replications = 2, rng = 0)$choices, list(latent = TRUE))
})

test_that("the paper's method chooses nothing", {
  x <- exp(example_array())
  fit <- suppressWarnings(mggm_fdr(x, delta = 2))
  expect_identical(fit$method, "lasso")
  expect_length(fit$choices, 0)
})
