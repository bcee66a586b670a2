skip_if_not(mggmfdr_available())

set.seed(1)
x <- sample_mggm(30, band_graph(14), band_graph(8))
labels <- list(site = letters[1:4], gas = c("x", "y", "z"), hour = paste0("h", 1:5), day = 1:20)
cube <- array(rnorm(4 * 3 * 5 * 20), lengths(labels, FALSE), labels)
cube[, "x", , ] <- cube[, "x", , ] + cube[, "z", , ]

test_that("one axis can be tested alone", {
  fit <- mggm_fdr(x, method = "auto", axes = "rows")
  expect_equal(fit$rows$tvalues, mggm_fdr(x, method = "auto")$rows$tvalues)
  expect_identical(edge_table(fit), edge_table(fit, "rows"))
  expect_equal(unique(tidy(fit)$axis), "rows")
  expect_output(print(summary(fit)), "Rows x columns: +14 x 8")
  expect_error(edge_table(fit, "cols"), "columns were not tested")
  expect_error(joint_adjacency(fit), "joint network")
  expect_equal(mggm_compare(x, rep(1:2, 15), axes = "rows")$tested, "rows")
})

test_that("a constant sum and unequal scales are allowed for", {
  centred <- sweep(x, 2:3, colMeans(x))
  fit <- mggm_fdr(centred, method = "auto")
  expect_match(fit$notes[fit$note_codes == "relative"], 'relative = "rows"')
  expect_equal(fit$rows$tvalues, mggm_fdr(x, method = "auto", relative = "rows")$rows$tvalues,
               tolerance = 1e-3)
  scaled <- mggm_fdr(sweep(x, 3, 2^(1:30 %% 6), "*"), method = "auto", scale = "obs")
  expect_lt(max(abs(coef(scaled) - coef(mggm_fdr(x, method = "auto")))), 0.05)
})

test_that("a tensor gives one result from every container", {
  fit <- mggm_tensor(cube, alpha = 0.001)
  expect_equal(unlist(edge_table(fit, "gas")[1:2], use.names = FALSE), c("x", "z"))
  table <- as.data.frame.table(cube, responseName = "level", stringsAsFactors = FALSE)
  table <- table[sample(nrow(table)), ]
  arrays <- asplit(cube, 4)
  arrays[[2]] <- arrays[[2]][4:1, , ]
  for (again in list(mggm_tensor(aperm(cube, c(4, 1:3)), obs_axis = 1), mggm_tensor(arrays),
                     mggm_tensor(unname(cube), names = labels[1:3]),
                     mggm_tensor(table, "day", c("site", "gas", "hour"), "level"))) {
    expect_equal(lapply(again$axes, `[[`, "tvalues"), lapply(fit$axes, `[[`, "tvalues"))
  }
  table$arm <- as.integer(table$day) %% 2
  comparison <- mggm_compare(table, ~arm, obs = "day", keys = c("site", "gas", "hour"),
                             value = "level", axes = "gas", exog = ~ sqrt(as.numeric(day)))
  expect_equal(comparison$tested, "gas")
  expect_equal(nrow(confint(mggm_tensor(unname(cube)), 2)), 3)
  expect_equal(mggm_check(cube, axes = "site", replications = 3)$table$axis, rep("site", 3))
  expect_equal(load_mggm(save_mggm(fit, tempfile()))$axes, fit$axes)
  expect_output(print(summary(fit)), "Tensor-variate.*Strongest gas edges")
  expect_error(mggm_fdr(cube), "mggm_tensor")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_no_error(plot(fit))
})

test_that("a long axis has a bulk factor, and its copies can be dropped", {
  needs_python()
  x <- sample_mggm(20, band_graph(120), band_graph(5), rng = 0)
  x[2, , ] <- x[1, , ]
  expect_error(suppressWarnings(mggm_fdr(x, drop_redundant = FALSE, axes = "rows")),
               "drop_redundant")
  fit <- mggm_fdr(x)
  expect_length(fit$rows$labels, 119)
  expect_gte(fit$rows$bulk_factor, 1)
})
