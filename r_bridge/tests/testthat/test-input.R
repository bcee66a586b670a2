test_that("arrays, lists, tables and files agree", {
  x <- example_array()
  fit <- mggm_fdr(x)
  expect_same_fit(mggm_fdr(aperm(x, c(3, 1, 2)), obs_axis = 1), fit)
  matrices <- lapply(1:30, function(k) x[, , k])
  matrices[[2]] <- matrices[[2]][12:1, 9:1]
  expect_same_fit(mggm_fdr(matrices), fit)
  expect_same_fit(mggm_fdr(lapply(matrices, as.data.frame)), fit)

  table <- long_table(x)[rev(seq_along(x)), ]
  expect_same_fit(fit_long(table), fit)
  table$row <- as.character(table$row)
  table$unused <- I(as.list(table$value))
  expect_same_fit(fit_long(table), fit)
  path <- tempfile(fileext = ".csv")
  write.csv2(table[1:4], path)
  expect_same_fit(fit_long(path), fit)
  skip_if_not_installed("tibble")
  expect_same_fit(fit_long(tibble::as_tibble(table)), fit)
})

test_that("differences follow time, whatever the type of the key", {
  x <- example_array()
  expected <- mggm_fdr(x[, , -1] - x[, , -30], cov_type = "robust")
  table <- long_table(exp(x + 20) - 1)
  step <- as.integer(table$obs)
  days <- as.Date("2020-02-20") + step
  for (time in list(step + 0, factor(as.character(step)), days, format(days, "%d/%m/%Y"),
                    as.POSIXct(days), ordered(-step, -(1:30)))) {
    table$obs <- time
    expect_same_fit(fit_long(table, log1p = TRUE, diff = 1, cov_type = "robust"), expected)
  }
})

test_that("keys become the labels that R would print", {
  table <- long_table(example_array())
  table$row <- as.numeric(table$row) + 1990
  table$col <- as.Date("2020-01-01") + as.integer(table$col)
  fit <- fit_long(table)
  expect_identical(fit$rows$labels, as.character(1991:2002))
  expect_identical(fit$cols$labels[1], "2020-01-02")
})

test_that("NA of every type is missing, and positions count from 1", {
  x <- unname(example_array())
  for (values in list(x, array(as.integer(100 * x), dim(x)), x > 0)) {
    complete <- mggm_fdr(values[, , -4] + 0, cov_type = "robust")
    values[2, 3, 4] <- NA
    expect_error(mggm_fdr(values, missing = "raise"), "observation 4, row 2, column 3",
                 class = "mggmfdr_value_error")
    expect_same_fit(mggm_fdr(values, missing = "drop", cov_type = "robust"), complete)
    expect_error(fit_long(long_table(values), missing = "raise"), "1 missing value")
  }
  as_date <- function(k) Sys.Date() + as.integer(k)
  for (convert in list(identity, as.character, as.integer, as_date)) {
    table <- long_table(x)
    table$row <- convert(table$row)
    table$row[7] <- NA
    expect_error(fit_long(table), "'row' is missing.*line 7")
  }
  expect_error(mggm_fdr(x, col_names = c(letters[1:8], NA)), "missing")
  expect_error(mggm_fdr(x, max_iter = NA_integer_), "max_iter.*nan")
  expect_error(mggm_fdr(x, log1p = NA), "TRUE or FALSE")
  expect_identical(edge_table(mggm_fdr(x), "rows")$source[1], 1L)
})

test_that("labels survive in any encoding", {
  x <- example_array()
  labels <- c("Z\u00fcrich", "\u6771\u4eac", "caf\u00e9", "NA", letters[1:5])
  dimnames(x)[[2]] <- replace(labels, 3, iconv(labels[3], "UTF-8", "latin1"))
  expect_identical(colnames(mggm_fdr(x)$cols$pvalues), labels)
  expect_identical(fit_long(long_table(x))$cols$labels, labels)
})

test_that("the caller's array and random numbers are untouched", {
  x <- abs(example_array())
  copy <- x + 0
  set.seed(1)
  seed <- .Random.seed
  mggm_fdr(x, log1p = TRUE, diff = 1, cov_type = "robust")
  expect_identical(x, copy)
  expect_identical(.Random.seed, seed)
})

test_that("errors and warnings have classes", {
  x <- example_array()
  expect_error(mggm_fdr(x, alpha = 5), "between 0 and 1", class = "mggmfdr_value_error")
  expect_error(mggm_fdr(x, alpha = "a"), class = "mggmfdr_type_error")
  expect_error(mggm_fdr(x + 1i), "complex", class = "mggmfdr_type_error")
  expect_error(mggm_fdr(x[, , 1]), "use mggm_table", class = "mggmfdr_error")
  expect_error(mggm_fdr(x[, 0, ]), "empty", class = "mggmfdr_error")
  expect_error(mggm_fdr(x, obs_axis = 0), "obs_axis", class = "mggmfdr_error")
  expect_error(mggm_fdr(x, obs = "year"), "leave out obs", class = "mggmfdr_error")
  expect_error(mggm_fdr(list(diag(2), diag(3))), "ragged", class = "mggmfdr_error")
  expect_error(mggm_fdr(long_table(x)), "give obs, row, col and value", class = "mggmfdr_error")
  expect_error(mggm_fdr(long_table(x), row = "row"), "needs the argument obs",
               class = "mggmfdr_error")
  expect_error(fit_long(long_table(x)[-1]), "no column 'row'", class = "mggmfdr_error")
  expect_warning(mggm_fdr(x, diff = 1, method = "lasso"), "auto",
                 class = "mggmfdr_dependence_warning")
  expect_warning(mggm_fdr(x, method = "mle", max_iter = 1), class = "mggmfdr_convergence_warning")
})

test_that("the installer asks for the rpy2 that suits R, and never for the bare name", {
  requirement <- mggmfdr:::as_requirement
  expect_identical(requirement("https://example.org/m.git", "4.2.2"),
                   "mggmfdr[excel,r-legacy] @ git+https://example.org/m.git")
  expect_identical(requirement("git@example.org:me/m.git", "4.6.0"),
                   "mggmfdr[excel,r] @ git+ssh://git@example.org/me/m.git")
  expect_error(install_mggmfdr("mggmfdr"), "not on PyPI", class = "mggmfdr_value_error")
})

test_that("Python is not made to load the system's libraries before its own", {
  path <- "/usr/lib/R/lib:/usr/lib/x86_64-linux-gnu:/opt/python/lib:/usr/lib64"
  expect_identical(unname(mggmfdr:::library_path(path)), "/usr/lib/R/lib:/opt/python/lib")
})

test_that("the installer's URLs suit an old pip", {
  requirement <- function(url) sub(".* @ ", "", mggmfdr:::as_requirement(url))
  expect_identical(requirement("file:///my path/m"), "git+file://localhost/my%20path/m")
  expect_identical(requirement("git+file:///m"), "git+file://localhost/m")
  expect_identical(requirement("https://example.org/m-1-py3-none-any.whl"),
                   "https://example.org/m-1-py3-none-any.whl")
})

test_that("SPSS's declared codes are missing", {
  x <- example_array()
  table <- long_table(x)
  table$value[5] <- 99
  spss <- function(values, ...) {
    structure(values, ..., class = c("haven_labelled_spss", "haven_labelled", "double"))
  }
  expected <- mggm_fdr(x[, , -1])
  for (value in list(spss(table$value, na_values = 99), spss(table$value, na_range = c(90, Inf)))) {
    coded <- list2DF(replace(as.list(table), "value", list(value)))
    expect_error(fit_long(coded, missing = "raise"), "1 missing value")
    expect_same_fit(fit_long(coded, missing = "drop"), expected)
  }
  frames <- lapply(1:30, function(k) as.data.frame(x[, , k]))
  frames[[1]] <- list2DF(replace(frames[[1]], "a", list(spss(c(99, x[-1, 1, 1]), na_values = 99))))
  rownames(frames[[1]]) <- rownames(x)
  expect_same_fit(mggm_fdr(frames, missing = "drop"), expected)
})

test_that("an array whose observations seem to be on another axis gets a warning", {
  needs_python()
  months <- aperm(sample_mggm(120, diag(6), diag(6), rng = 0), c(3, 1, 2))
  expect_warning(mggm_fdr(months, delta = 1), "length 120.*obs_axis = 1.*obs_axis = 3",
                 class = "mggmfdr_data_warning")
  expect_identical(expect_silent(mggm_fdr(months, obs_axis = 3, delta = 1))$nobs, 6L)
  expect_identical(expect_silent(mggm_fdr(months, obs_axis = 1))$nobs, 120L)
})

test_that("messages name the cause in R's words", {
  x <- example_array()
  frames <- lapply(1:30, function(k) as.data.frame(`rownames<-`(x[, , k], NULL)))
  expect_error(mggm_fdr(replace(frames, 2, list(frames[[2]][-3, ]))), "2 is 11 x 9.*1 is 12 x 9")
  frames[[4]]$b <- factor(1:12)
  expect_error(mggm_fdr(frames), "column 'b' is a factor")
  table <- long_table(x)
  table$value <- factor(ifelse(table$value > 0, "high", "low"))
  expect_error(fit_long(table), "is a factor.*make it ordered")
  expect_error(mggm_fdr(cor(swiss)), "correlation.*raw data")
  expect_match(mggm_fdr(x, delta = 1)$notes[1], 'method = "auto"', fixed = TRUE)
})

test_that("series says which keys no difference spans", {
  table <- long_table(example_array())
  table$day <- (as.integer(table$obs) - 1) %/% 5
  table$beep <- (as.integer(table$obs) - 1) %% 5
  diary <- function(...) {
    mggm_fdr(table, obs = c("day", "beep"), row = "row", col = "col", value = "value", diff = 1,
             method = "auto", ...)$nobs
  }
  expect_warning(diary(), "series = c('day')", fixed = TRUE, class = "mggmfdr_data_warning")
  expect_identical(expect_silent(c(diary(series = "day"), diary(series = FALSE))), c(24L, 29L))
})

questionnaire <- function() {
  set.seed(1)
  data.frame(id = 1:120, age = sample(20:70, 120, TRUE), a = rnorm(120), b = rnorm(120),
             c = rnorm(120))
}

fit_items <- function(x, ...) {
  mggm_fdr(x, obs = "id", value = c("a", "b", "c"), method = "auto", ...)
}

test_that("long ids of class integer64 stay apart", {
  needs_python()
  skip_if_not_installed("bit64")
  sheet <- questionnaire()
  sheet$family <- bit64::as.integer64("1234567890123456000") + rep(1:20, each = 6)
  expect_equal(expect_silent(fit_items(sheet, groups = "family"))$n_groups, 20)
  expect_equal(fit_items(sheet[1:5], groups = sheet$family)$n_groups, 20)
  series <- mggm_series(sheet, subject = "family", time = "id", value = c("a", "b"))
  expect_equal(series$n_subjects, 20)
})

test_that("columns from scale() are numbers", {
  needs_python()
  sheet <- scaled <- questionnaire()
  scaled$a <- scale(sheet$a)
  scaled$age <- scale(sheet$age)
  expect_equal(fit_items(scaled, exog = "age")$cols$tvalues,
               fit_items(sheet, exog = "age")$cols$tvalues)
})

test_that("ordered factors are scored in the order of their levels", {
  needs_python()
  set.seed(1)
  scores <- data.frame(a = sample(3, 80, TRUE), b = sample(3, 80, TRUE))
  words <- data.frame(lapply(scores, ordered, labels = c("never", "sometimes", "often")))
  expected <- mggm_series(scores)$within$tvalues
  expect_equal(mggm_series(words)$within$tvalues, expected)
  timed <- mggm_series(cbind(words, t = 1:80), time = "t", value = c("a", "b"))
  expect_equal(timed$within$tvalues, expected)
  expect_error(mggm_series(data.frame(lapply(words, factor, ordered = FALSE))), "make it ordered")
})

test_that("a study is the same as a long table, a wide one, a list and an array", {
  needs_python()
  set.seed(1)
  x <- sample_series(20, 12, band_graph(3), diag(0.3, 3), diag(3))
  dimnames(x) <- list(time = 1:12, node = c("a", "b", "c"), id = 1:20)
  cells <- as.data.frame.table(x, responseName = "value", stringsAsFactors = FALSE)
  cells <- cells[sample(nrow(cells)), ]
  wide <- data.frame(t(apply(x, 3, c)))
  names(wide) <- outer(1:12, c("a", "b", "c"), function(time, node) paste0(node, "_", time))
  expected <- mggm_series(x, lags = 1)$lagged$tvalues
  fits <- list(
    mggm_series(lapply(20:1, function(k) x[, , k]), lags = 1),
    mggm_series(cells, subject = "id", time = "time", node = "node", value = "value", lags = 1),
    mggm_series(wide[sample(36)], wide = "{node}_{time}", lags = 1)
  )
  for (fit in fits) expect_equal(fit$lagged$tvalues, expected)
})

test_that("a vector without names for nodes that were sorted is warned of", {
  needs_python()
  sheet <- questionnaire()
  long <- data.frame(id = sheet$id, item = rep(c("sad", "calm", "tired"), each = 120),
                     value = unlist(sheet[c("a", "b", "c")], use.names = FALSE))
  fit <- mggm_fdr(long, obs = "id", col = "item", value = "value", method = "auto")
  expect_error(influence_table(fit, communities = c("x", "y", "y")),
               "of the input, sad, calm, tired", class = "mggmfdr_value_error")
  expect_silent(influence_table(fit, communities = c(sad = "x", calm = "y", tired = "y")))
})

test_that("nodes and exclude choose by label in every model", {
  needs_python()
  set.seed(1)
  x <- array(rnorm(4 * 5 * 40), c(4, 5, 40), list(LETTERS[1:4], letters[1:5], NULL))
  expect_same_fit(mggm_fdr(x, nodes = c("c", "a", "b"), exclude = "D"),
                  mggm_fdr(x[1:3, c("c", "a", "b"), ]))
  expect_error(mggm_fdr(unname(x), exclude = 2), "list\\(`cols` = c\\(2\\)\\)")
  expect_equal(mggm_fdr(unname(x), exclude = list(cols = 2))$cols$labels, c("1", "3", "4", "5"))
  expect_equal(mggm_tensor(x, exclude = "a")$axes[[2]]$labels, letters[2:5])
  expect_equal(mggm_compare(x, rep(1:2, 20), nodes = letters[1:3])$cols$labels, letters[1:3])
  diaries <- lapply(1:8, function(k) data.frame(t(x[k %% 4 + 1, , ]) + rnorm(200), remark = "ok"))
  expect_equal(mggm_series(diaries, exclude = c("remark", "e"))$within$labels, letters[1:4])
  expect_equal(mggm_series(diaries[[1]], nodes = c("b", "a"))$within$labels, c("b", "a"))
})

test_that("answers that are none are refused, and yes and no are a variable", {
  needs_python()
  set.seed(1)
  levels <- c("Never", "Sometimes", "Often", "Don't know")
  survey <- data.frame(a = rnorm(200), smokes = sample(c("Yes", "No"), 200, TRUE),
                       sad = ordered(sample(levels, 200, TRUE), levels))
  expect_error(mggm_table(survey), "na_values = c(\"Don't know\")", fixed = TRUE)
  expect_equal(mggm_table(survey, na_values = "Don't know")$graph$labels, names(survey))
  expect_warning(mggm_table(cbind(survey, town = letters[1:4]), na_values = list()), "'town'")
})
