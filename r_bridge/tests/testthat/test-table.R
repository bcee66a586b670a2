skip_if_not(mggmfdr_available())

survey <- local({
  set.seed(1)
  latent <- t(sample_mggm(400, diag(1), band_graph(5))[1, , ])
  items <- as.data.frame(pmin(pmax(round(3 + latent), 1), 5))
  data.frame(id = sample(400), stats::setNames(items, c("sad", "q2", "q10", "q1", "guilt")),
             remark = sample(c("", "fine"), 400, TRUE), sex = rep(c("f", "m"), 200),
             age = round(runif(400, 20, 70)))
})
items <- names(survey)[2:6]

test_that("a plain table is fitted in one call, with its id and text left out", {
  fit <- mggm_table(survey, exog = ~ age)
  expect_identical(fit$graph$labels, items)
  expect_identical(fit$latent, items)
  expect_output(print(summary(fit)), "Observations: +400.*'remark', 'sex'.*weight")
  expect_silent(edges <- edge_table(fit, conf.int = TRUE))
  expect_equal(nrow(edges), fit$graph$n_edges)
  expect_equal(nrow(influence_table(fit)), 5)
  expect_identical(load_mggm(save_mggm(fit, tempfile()))$graph, fit$graph)
})

test_that("without latent variables, the estimates are R's partial correlations", {
  fit <- mggm_table(as.matrix(survey[items]), latent = FALSE)
  expected <- 2 * diag(5) - stats::cov2cor(solve(stats::cov(survey[items])))
  expect_equal(fit$graph$partial_correlation, expected, ignore_attr = TRUE)
  expect_null(fit$graph$latent_weight)
})

test_that("the weight 1 gives psych's polychoric correlations", {
  skip_if_not_installed("psych")
  rho <- mggm_table(survey, nodes = items, latent_weight = 1)$graph$partial_correlation
  theirs <- psych::polychoric(survey[items], correct = 0)$rho
  expect_lt(max(abs(stats::cov2cor(solve(2 * diag(5) - rho)) - theirs)), 0.02)
})

test_that("ordered factors, haven's labels, files and formulas give the same fit", {
  skip_if_not_installed("haven")
  expected <- mggm_table(survey, nodes = items, exog = cbind(survey$age, survey$age^2))$graph
  held <- survey
  held$sad <- ordered(held$sad, 1:5, c("never", "seldom", "at times", "often", "always"))
  held$q2 <- haven::labelled(held$q2, c(never = 1, always = 5))
  utils::write.csv(survey, path <- tempfile(fileext = ".csv"))
  for (x in list(held, path)) {
    expect_equal(mggm_table(x, exog = ~ poly(age, 2))$graph$tvalues, expected$tvalues)
  }
})

test_that("comparisons and checks know a plain table by itself", {
  comparison <- mggm_compare(survey, by = "sex", exclude = "age")
  expect_identical(comparison$graph$labels, items)
  expect_equal(comparison$results$f$graph$tvalues,
               mggm_table(survey[survey$sex == "f", items],
                          latent_weight = comparison$results$f$graph$latent_weight)$graph$tvalues)
  expect_output(print(summary(comparison)), "Taken as coarse")
  expect_identical(mggm_check(survey[items], replications = 5, rng = 1)$method, "auto")
  expect_error(mggm_fdr(survey), "use mggm_table", class = "mggmfdr_error")
})

test_that("matrices and series take latent too", {
  x <- array(t(survey[items]), c(5, 40, 10))
  fit <- mggm_fdr(aperm(x, c(3, 1, 2)), latent = "cols", method = "auto", latent_weight = 0.5)
  expect_equal(c(fit$rows$latent_weight, fit$cols$latent_weight), c(0.5, 0.5))
  fit <- mggm_series(aperm(x, c(2, 1, 3)), latent = TRUE, latent_weight = 1)
  expect_output(print(summary(fit)), "those of the\\s+latent\\s+variables")
  waves <- round(sample_series(300, 4, band_graph(3), diag(0.3, 3), diag(3)))
  fit <- mggm_series(waves, time_axis = 1, lags = 1, latent = TRUE, latent_weight = 0.5)
  expect_equal(fit$lagged$latent_weight, 0.5)
  expect_identical(fit$lagged$method, "short-panel")
})
