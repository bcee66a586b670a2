set.seed(1)
id <- sprintf("S%02d", 1:60)
sheet <- data.frame(arm = sample(rep(c("ctl", "trt"), 30)), age = round(rnorm(60, 40, 9)),
                    site = rep(1:3, 20), row.names = id)
items <- c("a", "b", "c")
scores <- matrix(rnorm(180), 60, dimnames = list(id, items))
scores[, "b"] <- scores[, "b"] + scores[, "a"] * (sheet$arm == "trt")
people <- data.frame(id, scores, sheet, row.names = NULL)
cube <- array(t(scores), c(1, 3, 60), list(NULL, items, id))
named <- function(column) stats::setNames(sheet[[column]], id)
fit_people <- function(x, ...) mggm_fdr(x, obs = "id", value = items, method = "auto", ...)

test_that("named vectors and sheets are aligned by name, however anything is shuffled", {
  needs_python()
  expected <- mggm_compare(cube, sheet$arm, exog = sheet$age)$cols$tvalues
  for (seed in 1:3) {
    set.seed(seed)
    o <- sample(60)
    lines <- sample(60)
    long <- data.frame(id, item = rep(items, each = 60), value = c(scores))[sample(180), ]
    inputs <- list(
      list(cube[, , lines, drop = FALSE]), list(t(scores[lines, ]), wide = "obs"),
      list(scores[lines, sample(3)], wide = "col"),
      list(people[lines, 1:4], obs = "id", value = items),
      list(long, obs = "id", col = "item", value = "value")
    )
    for (input in inputs) {
      for (by in list(named("arm")[o], sheet[o, "arm", drop = FALSE])) {
        described <- list(by = by, exog = named("age")[o])
        found <- expect_silent(do.call(mggm_compare, c(input, described)))
        expect_equal(found$cols$tvalues[items, items], expected)
      }
    }
  }
  expect_error(fit_people(people, exog = stats::setNames(sheet$age, c(id[-1], "S99"))),
               "lacks the observations 'S01'")
})

test_that("a vector without names that fits two orders is refused", {
  needs_python()
  expected <- mggm_compare(cube, sheet$arm)$cols$tvalues
  o <- 60:1
  expect_error(mggm_compare(t(scores[o, ]), sheet$arm, wide = "obs"),
               "the sorted order.*as its names", class = "mggmfdr_value_error")
  expect_equal(mggm_compare(scores[o, ], sheet$arm[o], wide = "col")$cols$tvalues, expected)
  found <- expect_silent(mggm_compare(people[o, ], people$arm[o], obs = "id", value = items))
  expect_equal(found$cols$tvalues, expected)
})

test_that("haven's labelled values are categories, as they are by path", {
  needs_python()
  skip_if_not_installed("haven")
  path <- tempfile(fileext = ".sav")
  coded <- transform(people, site = haven::labelled(site, c(A = 1L, B = 2L, C = 3L)),
                     arm = haven::labelled(1 + (arm == "trt"), c(control = 1, treated = 2)))
  haven::write_sav(coded, path)
  expected <- fit_people(people, exog = "C(site)")
  table <- haven::read_sav(path)
  expect_same_fit(mggm_fdr(cube, exog = table$site, method = "auto"), expected)
  for (x in list(path, table)) {
    for (exog in list("site", ~ site, ~ factor(site))) {
      expect_same_fit(fit_people(x, exog = exog), expected)
    }
    found <- mggm_compare(x, "arm", levels = c("treated", "control"), obs = "id", value = items)
    expect_identical(found$levels, c("treated", "control"))
  }
  expect_identical(mggm_compare(cube, table$arm, levels = 2:1)$levels, c("treated", "control"))
})

test_that("a formula means the same for every kind of input", {
  needs_python()
  path <- tempfile(fileext = ".csv")
  write.csv(people[60:1, ], path, row.names = FALSE)
  long <- data.frame(people[-(2:4)], item = rep(items, each = 60), value = c(scores))[180:1, ]
  degree <- 2
  reversed <- lapply(stats::setNames(nm = names(sheet)), function(name) rev(named(name)))
  for (formula in list(~ poly(age, degree), ~ factor(site), ~ age:arm, ~ cut(age, c(0, 40, 99)),
                       ~ 1)) {
    expected <- mggm_fdr(cube, exog = model.matrix(formula, sheet), method = "auto")
    expect_same_fit(fit_people(people, exog = formula), expected)
    expect_same_fit(fit_people(path, exog = formula), expected)
    expect_same_fit(mggm_fdr(long, obs = "id", col = "item", value = "value", exog = formula,
                             method = "auto"), expected)
    environment(formula) <- list2env(reversed)
    expect_same_fit(mggm_fdr(cube, exog = formula, method = "auto"), expected)
  }
  expect_same_fit(mggm_fdr(people[c(1:4, 6)], obs = "id", wide = "col", exog = ~ I(age^2),
                           method = "auto"),
                  fit_people(people, exog = ~ I(age^2)))
  expect_error(fit_people(people, exog = ~ age + (1 | site)), "factor\\(site\\).*groups = ~ site")
  expect_error(fit_people(people, exog = ~ offset(age)), "offset")
})

test_that("a declared code is missing before a formula is applied", {
  needs_python()
  coded <- transform(people, age = replace(age, 4, -9))
  for (formula in list(~ I(age^2), ~ age:arm, ~ poly(age, 2))) {
    expect_error(fit_people(coded, exog = formula, na_values = -9, missing = "raise"),
                 "missing for 1 observation: 'S04'")
    expect_warning(found <- fit_people(coded, exog = formula, na_values = -9, missing = "drop"),
                   "S04")
    expect_same_fit(found, fit_people(people[-4, ], exog = formula))
  }
  expect_error(mggm_fdr(cube, exog = ~ I(coded$age^2), na_values = -9, missing = "raise"), "'S04'")
  expect_identical(fit_people(people, exog = ~ I(age - age[1] - 9), na_values = -9)$nobs, 60L)
})

test_that("what holds no plain data is told the right call, and the summary says what was read", {
  needs_python()
  fit <- fit_people(people)
  expect_output(print(summary(fit)),
                "From a table \\(60 lines\\).*3 other columns \\('arm', 'age', 'site'\\)")
  expect_error(mggm_check(mggm_fdr(cube, method = "auto")),
               'mggm_check(x = cube, method = "auto")', fixed = TRUE)
  experiment <- methods::setClass("SummarizedExperiment", list(x = "matrix"), where = environment())
  expect_error(mggm_fdr(experiment(x = scores)), 'mggm_fdr(assay(x), wide = "obs")', fixed = TRUE)
})
