skip_if_not(mggmfdr_available())

nodes <- c("a", "b", "c", "d")
step <- diag(0.3, 4)
step[1, 2] <- 0.3
x <- sample_series(30, 24, `dimnames<-`(band_graph(4, 2), list(nodes, nodes)), step, diag(4),
                   rng = 0)
scans <- asplit(x, 3)
diary <- cbind(expand.grid(beep = 1:4, day = 1:6, person = 1:30), do.call(rbind, scans))
diary$arm <- c("x", "y")[1 + diary$person %% 2]
fit <- mggm_series(x, lags = 1, alpha = 0.001)

from_diary <- function(f, table, ...) {
  f(table, ..., subject = "person", time = c("day", "beep"), series = "day", lags = 1)
}

test_that("one subject gets the coefficients of lm()", {
  own <- sample_series(1, 200, diag(4), step, rng = 1)[, , 1]
  expect_equal(unname(mggm_series(own, lags = 1)$lagged$coefficient),
               unname(coef(lm(own[-1, ] ~ own[-200, ]))[-1, ]))
})

test_that("every container gives one result", {
  shuffled <- diary[sample(nrow(diary)), ]
  in_order <- shuffled[order(shuffled$day, shuffled$beep), ]
  rownames(shuffled) <- NULL
  path <- tempfile(fileext = ".csv")
  write.csv(shuffled, path, row.names = FALSE)
  keys <- list(subject = "person", time = c("day", "beep"), series = FALSE)
  for (arguments in list(list(scans), list(lapply(scans, t), time_axis = 2),
                         list(aperm(x, c(3, 1, 2)), subject_axis = 1),
                         list(split(in_order[nodes], in_order$person)),
                         c(list(shuffled), keys), c(list(path, value = nodes), keys))) {
    again <- do.call(mggm_series, c(arguments, lags = 1))
    for (graph in fit$tested) expect_equal(again[[graph]]$tvalues, fit[[graph]]$tvalues)
  }
  expect_warning(mggm_series(unname(aperm(x, c(2, 1, 3)))), "time_axis = 2")
})

test_that("covariates may be names, formulas, vectors or lists", {
  diary$light <- sin(seq_len(nrow(diary)))
  diary$age <- diary$person * 7 %% 13
  shuffled <- diary[sample(nrow(diary)), ]
  named <- from_diary(mggm_series, shuffled, value = nodes, exog = c("light", "C(beep)"))
  formula <- from_diary(mggm_series, shuffled, value = nodes, exog = ~ I(2 * light) + factor(beep))
  expect_equal(formula$lagged$tvalues, named$lagged$tvalues)
  long <- mggm_series(shuffled, "person", c("day", "beep"), value = nodes, exog = ~ light + age)
  exog <- list(light = unname(split(diary$light, diary$person)), age = 1:30 * 7 %% 13)
  listed <- mggm_series(scans, exog = exog)
  for (graph in long$tested) expect_equal(listed[[graph]]$tvalues, long[[graph]]$tvalues)
})

test_that("the verbs know that the lagged graph is directed", {
  edges <- edge_table(fit, "lagged", conf.int = TRUE)
  expect_setequal(paste(edges$source, edges$target), c("a b", paste(nodes, nodes)))
  expect_true(with(edges, all(lower < partial_correlation & partial_correlation < upper)))
  expect_equal(edges$coefficient, fit$lagged$coefficient[cbind(edges$source, edges$target)])
  expect_equal(node_table(fit, "lagged")$out_degree, c(1, 0, 0, 0))
  expect_identical(edge_table(fit), edge_table(fit, "within"))
  expect_equal(nrow(tidy(fit, all = TRUE)), 6 + 16 + 6)
  expect_equal(glance(fit)$lagged_edges, 5)
  expect_output(print(summary(fit)), "Strongest temporal edges")
  expect_equal(load_mggm(save_mggm(fit, tempfile()))$lagged, fit$lagged)
  two <- update(fit, lags = 2)
  every <- edge_table(two, "lagged", all = TRUE, conf.int = TRUE)
  expect_equal(c(table(every$lag)), c(`1` = 16, `2` = 16))
  expect_true(with(every, all(lower < partial_correlation & partial_correlation < upper)))
  expect_equal(edge_table(update(fit, scale = "node"), "between", all = TRUE)$partial_correlation,
               edge_table(fit, "between", all = TRUE)$partial_correlation)
  expect_error(with_alpha(fit, joint_alpha = 0.1), "joint network")
  skip_if_not_installed("igraph")
  graph <- as_igraph(fit, "lagged")
  expect_equal(c(graph["a", "b"], graph["b", "a"]) > 0, c(TRUE, FALSE))
})

test_that("series are compared, checked and drawn", {
  comparison <- from_diary(mggm_compare, diary, by = "arm")
  alone <- from_diary(mggm_series, diary[diary$arm == "x", ])
  expect_equal(comparison$results$x$lagged$tvalues, alone$lagged$tvalues)
  expect_output(print(summary(with_alpha(comparison, 0.999))), "Clearest temporal differences")
  check <- mggm_check(x, lags = 1, replications = 5)
  expect_equal(unique(check$table$axis), c("within", "lagged", "between"))
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  for (type in c("graph", "heatmap", "intervals", "calibration")) {
    expect_no_error(plot(update(fit, lags = 2), type = type))
  }
  expect_no_error(plot(comparison, "lagged"))
  expect_no_error(plot(check))
  skip_if_not_installed("ggplot2")
  paths <- ggplot2::layer_data(ggplot2::autoplot(fit, "lagged"))
  expect_length(unique(paths$group), 5)
})

test_that("a wide panel of three waves gets the estimator for short panels", {
  x <- sample_series(500, 3, band_graph(3, f = 2), diag(0.4, 3), diag(3), rng = 0)
  wide <- as.data.frame(t(matrix(x, 9)))
  names(wide) <- paste(rep(c("a", "b", "c"), each = 3), 2001:2003, sep = ".")
  fit <- mggm_series(wide, wide = "{node}.{time}", lags = 1)
  expect_identical(fit$lagged$method, "short-panel")
  expect_equal(fit$lagged$tvalues, mggm_series(x, lags = 1)$lagged$tvalues, ignore_attr = TRUE)
  expect_lt(abs(mean(diag(fit$lagged$coefficient)) - 0.4), 0.1)
})

test_that("runs, trends and rhythms are given for lists and for tables", {
  x <- sample_series(24, 40, band_graph(3, f = 2), diag(0.3, 3), diag(3), rng = 0)
  long <- cbind(expand.grid(t = 1:40, session = 1:2, id = 1:12), apply(x, 2, c))
  long$phase <- long$t %% 4
  of_list <- mggm_series(asplit(x, 3), subjects = rep(letters[1:12], each = 2), trend = 1,
                         rhythm = 4, lags = 1)
  of_table <- mggm_series(long, subject = "id", runs = "session", time = "t", trend = 1,
                          rhythm = "phase", lags = 1)
  expect_identical(of_list$n_subjects, 12L)
  expect_equal(of_table$lagged$tvalues, of_list$lagged$tvalues, ignore_attr = TRUE)
  sessions <- mggm_compare(long, by = "session", subject = "id", runs = "session", time = "t",
                           exclude = "phase")
  expect_identical(sessions$n_paired, 12L)
})
