test_that("tidy and as.data.frame honour axis and conf.int", {
  fit <- mggm_fdr(example_array(), method = "mle")
  table <- tidy(fit, axis = "rows", conf.int = TRUE, conf.level = 0.8)
  expect_identical(table$axis, rep("rows", fit$rows$n_edges))
  half <- qnorm(0.9) / sqrt(fit$rows$df_resid - 1)
  expect_equal(table$conf.low, tanh(atanh(table$estimate) - half))
  expect_equal(table$conf.high, tanh(atanh(table$estimate) + half))
  expect_identical(as.data.frame(fit, axis = "cols")[-1], edge_table(fit, "cols"))
  expect_false("lower" %in% names(expect_silent(data.frame(fit))))
  expect_s3_class(as.data.frame(fit, stringsAsFactors = TRUE)$source, "factor")
  expect_identical(nrow(tidy(with_alpha(fit, 1e-300), conf.int = TRUE)), 0L)
  expect_error(tidy(fit, axis = "columns"), '"rows" or "cols"')
  expect_error(tidy(mggm_fdr(example_array(), method = "lasso"), conf.int = TRUE),
               "confidence intervals")
})

test_that("no method drops an argument in silence", {
  x <- example_array()
  fit <- mggm_fdr(x, method = "mle")
  comparison <- mggm_compare(x, rep(1:2, 15))
  for (object in list(fit, comparison)) {
    for (verb in c(tidy, glance, as.data.frame, summary, print, coef, nobs)) {
      expect_match(capture_warnings(capture.output(verb(object, colour = 1))), "colour")
    }
    expect_warning(capture.output(print(summary(object), colour = 1)), "colour")
  }
  expect_identical(capture_warnings(tidy(fit, conf.level = 0.9)),
                   "conf.level has no effect without conf.int = TRUE.")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_warning(plot(fit, type = "heatmap", min_strength = 0.2), "does not use min_strength")
})

test_that("coef, nobs and update work on fits and comparisons", {
  x <- example_array()
  fit <- mggm_fdr(x, joint_alpha = 0.1, standardize = FALSE)
  expect_identical(coef(fit, "rows"), fit$rows$partial_correlation)
  expect_identical(coef(fit, all = FALSE) != 0, fit$cols$adjacency)
  expect_identical(nobs(fit), 30L)
  expect_same_fit(update(fit, method = "mle", alpha = 0.3, standardize = NULL),
                  mggm_fdr(x, method = "mle", alpha = 0.3))
  expect_identical(update(with_alpha(fit, 0.02), method = "mle")$alpha, 0.02)
  expect_error(update(fit, "mle"), "Name the arguments")
  expect_error(update(without_call(fit), alpha = 0.2), "does not hold its call")

  comparison <- mggm_compare(x, rep(1:2, 15))
  expect_identical(nobs(comparison), 30L)
  expect_equal(coef(update(comparison, levels = 2:1)), -coef(comparison))
  narrow <- tidy(comparison, all = TRUE, conf.level = 0.5)
  expect_identical(narrow$conf.low > 0 | narrow$conf.high < 0, narrow$p.value < 0.5)
})

test_that("the citation has the paper and a year, and the vignette is installed", {
  text <- paste(format(citation("mggmfdr")), collapse = " ")
  expect_match(text, "Chen X, Liu W (2019)", fixed = TRUE)
  expect_match(text, "developers \\(20\\d\\d\\)")
  expect_setequal(vignette(package = "mggmfdr")$results[, "Item"], c("mggmfdr", "questionnaire"))
})
