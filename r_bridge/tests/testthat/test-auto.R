subjects <- rep(sprintf("s%d", 1:10), each = 3)

test_that("groups give one fit however they are written", {
  x <- example_array()
  expected <- mggm_fdr(x, method = "auto", groups = subjects)
  expect_identical(expected$cov_type, "jackknife")
  expect_identical(expected$n_groups, 10L)
  expect_false(isTRUE(all.equal(expected$cols$bse, mggm_fdr(x, method = "auto")$cols$bse)))
  halves <- data.frame(a = rep(1:2, each = 15), b = rep(rep(1:5, each = 3), 2))
  for (groups in list(factor(subjects), rep(1:10, each = 3), halves, setNames(subjects, 30:1))) {
    expect_same_fit(mggm_fdr(x, method = "auto", groups = groups), expected)
  }

  table <- long_table(x)
  table$subject <- subjects[table$obs]
  for (groups in list("subject", table$subject, subjects)) {
    expect_same_fit(fit_long(table, method = "auto", groups = groups), expected)
  }
  path <- tempfile(fileext = ".csv")
  write.csv(table, path)
  expect_same_fit(fit_long(path, method = "auto", groups = "subject"), expected)

  dimnames(x)[[3]] <- paste0("o", 1:30)
  shuffled <- setNames(subjects, dimnames(x)[[3]])[c(2:30, 1)]
  expect_same_fit(mggm_fdr(x, method = "auto", groups = shuffled), expected)
})

test_that("groups that cannot be used are not passed over", {
  x <- example_array()
  expect_warning(mggm_fdr(x, method = "lasso", groups = subjects), "groups",
                 class = "mggmfdr_dependence_warning")
  expect_error(mggm_fdr(x, method = "auto", groups = rep(1:2, 15)), "at least 5 groups")
  expect_error(mggm_fdr(x, method = "auto", groups = replace(subjects, 4, NA)), "1 observation: 4")
  expect_error(fit_long(long_table(x), groups = "site"), "groups names 'site'")
})

test_that("the summary shows the estimators and the blocks, and intervals follow bse", {
  x <- example_array()
  fit <- mggm_fdr(x, method = "auto", diff = 1)
  expect_output(print(summary(fit)), "15 blocks of 2.*detected.*mle")
  pairs <- as.matrix(edge_table(fit, all = TRUE)[1:2])
  rho <- fit$cols$partial_correlation[pairs]
  expect_equal(atanh(confint(fit)$upper) - atanh(rho),
               qt(0.975, fit$cols$df_resid) * fit$cols$bse[pairs] / (1 - rho^2))
  expect_identical(load_mggm(save_mggm(fit, tempfile())), without_call(fit))
})

test_that("the check obeys set.seed, prints and plots", {
  x <- example_array()
  run <- function(seed) {
    set.seed(seed)
    mggm_check(x, method = "auto", groups = subjects, replications = 4)
  }
  check <- run(1)
  expect_identical(run(1), check)
  expect_false(identical(run(2)$table, check$table))
  expect_identical(check$table$tests, rep(c(144L, 80L), each = 3))
  expect_output(print(summary(check)), "Flipped: +10 clusters")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_silent(plot(check))
  expect_error(mggm_check(x, metod = "auto"), "metod")
})

test_that("fits kept with saveRDS by format 1's release still work", {
  # This file is never regenerated. It holds two fits, and what their release reported of them.
  saved <- readRDS(test_path("saved", "v1.rds"))
  for (name in names(saved$fits)) {
    fit <- saved$fits[[name]]
    reported <- saved$reported[[name]]
    expect_identical(tidy(fit, all = TRUE), reported$tidy)
    expect_identical(glance(fit), reported$glance)
    expect_output(print(fit), sprintf("from %d observations", reported$glance$nobs))
    grDevices::pdf(NULL)
    expect_silent(plot(fit))
    grDevices::dev.off()
    needs_python()
    expect_equal(tidy(with_alpha(fit, 0.5)), reported$at_half)
    expect_identical(any(grepl("biased", summary(fit))), name == "lasso")
    if (name == "mle") expect_equal(confint(fit), reported$confint)
  }
})
