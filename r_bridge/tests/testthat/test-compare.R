covariates <- data.frame(age = cos((1:30)^2), site = rep(c("a", "b", "c"), 10))
arm <- rep(c("treated", "control"), each = 15)

test_that("with one row, covariates give the t-test of lm()", {
  x <- example_array()[1, , , drop = FALSE]
  model <- lm(a ~ ., data.frame(t(x[1, , ]), covariates))
  fit <- mggm_fdr(x, method = "mle", exog = covariates)
  expect_equal(fit$cols$pvalues["a", -1], coef(summary(model))[letters[2:9], 4])
  expect_output(print(summary(fit)), "age, site (3 levels)", fixed = TRUE)
})

test_that("covariates give one fit however they are written", {
  x <- example_array()
  expected <- mggm_fdr(x, exog = covariates)
  age <- covariates$age
  code <- rep(1:3, 10)
  for (exog in list(model.matrix(~ age + site, covariates), ~ age + factor(code),
                    ~ poly(age, 1) + factor(code), tibble::tibble(age, factor(code)))) {
    expect_same_fit(mggm_fdr(x, exog = exog), expected)
  }
  table <- cbind(long_table(x), covariates[rep(1:30, each = 108), ], row.names = NULL)[3240:1, ]
  for (exog in list(c("age", "site"), ~ age + site, table[c("age", "site")])) {
    expect_same_fit(fit_long(table, exog = exog), expected)
  }
  expect_error(fit_long(table, exog = covariates), "may follow the sorted order")
  dimnames(x)[[3]] <- rownames(covariates) <- paste0("o", 1:30)
  expect_same_fit(mggm_fdr(x, exog = covariates[30:1, ]), expected)
  expect_error(mggm_fdr(x, exog = replace(age, 4, NA), missing = "raise"),
               "missing for 1 observation: 'o4'")
  expect_error(fit_long(table, exog = table$value), "each of the 30 observations")
})

test_that("a comparison has the usual verbs", {
  x <- example_array()
  x[, "b", 1:15] <- -x[, "b", 1:15]
  comparison <- mggm_compare(x, arm)
  expect_identical(comparison$levels, c("control", "treated"))
  expect_same_fit(comparison$results$treated, mggm_fdr(x[, , 1:15], method = "auto"))
  found <- edge_table(comparison)
  expect_true("b" %in% found[1, 1:2])
  expect_equal(found$difference, found$partial_correlation_1 - found$partial_correlation_2)
  expect_equal(confint(comparison)[1, ], found[1, c("source", "target", "lower", "upper")])
  expect_equal(comparison$cols$global_pvalue,
               min(p.adjust(edge_table(comparison, all = TRUE)$pvalue, "BH")))
  expect_identical(tidy(comparison)$estimate, as.data.frame(comparison)$difference)
  expect_identical(glance(comparison)$p.value, comparison$global_pvalue)
  expect_equal(igraph::E(as_igraph(comparison))$weight, abs(found$difference))
  expect_gt(with_alpha(comparison, 0.999)$rows$n_edges, comparison$rows$n_edges)
  expect_identical(load_mggm(save_mggm(comparison, tempfile())), without_call(comparison))
  expect_output(print(summary(comparison)), "Paired: +no.*Clearest column differences")
  pdf(NULL)
  on.exit(dev.off())
  expect_identical(plot(comparison), comparison)

  table <- long_table(x)
  table$arm <- factor(arm, c("treated", "control"))[table$obs]
  expect_equal(edge_table(mggm_compare(table, "arm", obs = "obs", row = "row", col = "col",
                                  value = "value"))$difference, -found$difference)
  paired <- mggm_compare(x, arm == "control", levels = c(TRUE, FALSE), groups = rep(1:15, 2))
  expect_identical(paired$n_paired, 15L)
  expect_equal(paired$cols$difference, comparison$cols$difference)
  expect_error(mggm_compare(x, arm, delta = 1), "delta does not go")
})

test_that("several sets and contrasts agree with the comparisons of every two", {
  x <- example_array()
  dose <- rep(c("low", "mid", "high"), 10)
  three <- mggm_compare(x, dose, levels = c("low", "mid", "high"))
  twos <- combn(three$levels, 2, function(both) mggm_compare(x, dose, levels = both), FALSE)
  pvalues <- vapply(twos, function(each) each$cols$pvalues["a", "b"], 1)
  expect_equal(three$cols$pvalues["a", "b"], min(p.adjust(pvalues, "BH")), tolerance = 1e-5)
  expect_true(all(paste0("estimate", 1:3) %in% names(tidy(three))))
  expect_output(print(summary(three)), "Comparison of 3 groups")

  weights <- c(low = 1, mid = -2, high = 1)
  bend <- mggm_compare(x, dose, contrast = weights)
  z <- vapply(bend$results, function(fit) atanh(coef(fit)["a", "b"]), 1)
  expect_equal(coef(bend)["a", "b"], sum(weights * z))
  expect_equal(bend$contrast, weights)
  expect_error(mggm_compare(x, dose, contrast = c(1, -1)), "named vector")

  sets <- data.frame(dose, visit = rep(1:2, each = 15))
  change <- mggm_compare(x, sets, contrast = c("low, 2" = 1, "low, 1" = -1))
  expect_equal(coef(change), coef(mggm_compare(x[, , dose == "low"], rep(2:1, each = 5))))
})

test_that("influence adds up a node's partial correlations", {
  fit <- mggm_fdr(example_array(), method = "auto")
  rho <- `diag<-`(coef(fit), 0)
  sides <- stats::setNames(rep(c("x", "y", "z"), 3), letters[1:9])
  expect_equal(influence_table(fit)$estimate, unname(rowSums(rho)))
  expect_equal(influence_table(fit, communities = rev(sides))$estimate,
               unname(rowSums(rho * outer(sides, sides, "!="))))
  expect_equal(influence_table(fit, reference = "b")$estimate,
               unname(rowSums(rho)[-2] - sum(rho[2, ])))
  expect_equal(total_influence(fit)$estimate, sum(rho) / 2)
  blocks <- total_influence(fit, communities = sides)
  expect_equal(blocks$estimate[blocks$source == "x" & blocks$target == "z"],
               sum(rho[sides == "x", sides == "z"]))
  expect_error(influence_table(mggm_fdr(example_array(), method = "lasso")),
               "Fit again with the jackknife")
})
