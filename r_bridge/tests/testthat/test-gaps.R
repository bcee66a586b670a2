test_that("missing cells, codes and unequal lengths give one fit", {
  x <- example_array()
  x[, 9, 1:4] <- NA
  expected <- mggm_fdr(x, method = "auto", missing = "em")
  expect_equal(expected$missing_share, mean(is.na(x)))
  expect_output(print(summary(expected)), "Missing cells: +1.5%")
  coded <- replace(x, is.na(x), -999)
  for (codes in list(-999, c(-999, ":"), list(i = -999), c(i = -999))) {
    expect_same_fit(mggm_fdr(coded, method = "auto", missing = "em", na_values = codes), expected)
  }
  series <- lapply(1:30, function(k) unname(x[, if (k > 4) 1:9 else 1:8, k]))
  expect_equal(mggm_fdr(series, method = "auto", missing = "em")$cols$tvalues,
               expected$cols$tvalues, ignore_attr = TRUE)
  expect_error(mggm_fdr(series), 'pass missing = "em"')
  expect_error(mggm_fdr(x, missing = "em", method = "lasso"), 'use method = "auto"')
})

test_that("ranks with one mean are R's normal scores", {
  x <- round(example_array(), 1)[1, , , drop = FALSE]
  scores <- x
  for (j in 1:9) scores[, j, ] <- qnorm(rank(x[, j, ]) / 31)
  expect_same_fit(mggm_fdr(exp(x), rank = "cols"), mggm_fdr(scores))
})

test_that("wide tables and matrices are read", {
  x <- example_array()
  expected <- mggm_fdr(x)
  header <- paste0(colnames(x), "_", rep(1:30, each = 9))
  genes <- matrix(x, 12, dimnames = list(rownames(x), header))
  for (table in list(genes, as.data.frame(genes), tibble::as_tibble(genes, rownames = "gene"))) {
    expect_same_fit(mggm_fdr(table, wide = "{col}_{obs}"), expected)
  }
  years <- data.frame(expand.grid(row = rownames(x), col = colnames(x)), note = "made up",
                      matrix(x, 108, dimnames = list(NULL, 1991:2020)))
  expect_same_fit(mggm_fdr(years, wide = "obs", row = "row", col = "col"), expected)
  years$X1995 <- paste(format(years$X1995, digits = 15), "p")
  expect_error(mggm_fdr(years, wide = "obs", row = "row", col = "col"), "strip_flags = TRUE")
  expect_same_fit(mggm_fdr(years, wide = "obs", row = "row", col = "col", strip_flags = TRUE),
                  expected)
})

test_that("R's data files are read, and named dimensions title the axes", {
  x <- example_array()
  names(dimnames(x)) <- c("gene", "tissue", "mouse")
  expected <- mggm_fdr(x)
  expect_output(print(summary(expected)), "Rows .gene. +12.*Columns .tissue. +9")
  path <- tempfile()
  for (compress in list(FALSE, "gzip", "xz")) {
    saveRDS(x, path, compress = compress)
    expect_identical(mggm_fdr(path)$cols, expected$cols)
  }
  table <- long_table(x)
  save(x, table, file = path)
  expect_same_fit(fit_long(path, variable = "table"), expected)
  expect_error(mggm_fdr(path), "holds 'table', 'x'")
  writeBin(readBin(path, "raw", 5000), path)
  expect_error(mggm_fdr(path), "truncated or damaged")
})
