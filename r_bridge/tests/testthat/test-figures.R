# The arguments of each call of one of the graphics engine's routines, such as "C_text".
drawn <- function(code, routine) {
  grDevices::pdf(NULL, width = 10, height = 8)
  on.exit(grDevices::dev.off())
  grDevices::dev.control("enable")
  force(code)
  calls <- lapply(grDevices::recordPlot()[[1]], function(step) as.list(step[[2]]))
  lapply(Filter(function(call) identical(call[[1]]$name, routine), calls), `[`, -1)
}

edge_widths <- function(code) {
  lines <- Filter(function(call) identical(call[[2]], "l"), drawn(code, "C_plotXY"))
  vapply(lines, function(call) call[[8]], numeric(1))
}

test_that("both panels have one scale, and a legend", {
  fit <- mggm_fdr(example_array(), method = "mle", alpha = 0.001)
  sizes <- unlist(lapply(c("rows", "cols"), function(axis) {
    sort(abs(edge_table(fit, axis)$partial_correlation))
  }))
  widths <- edge_widths(plot(fit))
  expect_equal(widths / max(widths), sizes / max(sizes))
  texts <- unlist(lapply(drawn(plot(fit), "C_text"), `[[`, 2))
  expect_identical(sum(texts == "Partial correlation"), 2L)
  expect_length(edge_widths(plot(fit, min_strength = 0.4)), sum(sizes >= 0.4))
})

test_that("a large graph shows its strongest edges, says so, and can be drawn again", {
  skip_if_not_installed("igraph")
  needs_python()
  x <- sample_mggm(20, hub_graph(320), band_graph(60), rng = 0)
  fit <- mggm_fdr(x, row_names = paste0("gene ", 1:320, "x"), delta = 1, obs_axis = 3)
  expect_length(edge_widths(plot(fit, "rows")), 200)
  expect_match(drawn(plot(fit, "rows"), "C_title")[[1]][[1]], "the strongest 200 of")
  pos <- node_layout(fit, "rows", max_edges = 50)
  expect_length(edge_widths(plot(fit, "rows", pos = pos[320:1, ], max_edges = 9)), 9)
  expect_error(drawn(plot(fit, "rows", pos = pos), ""), "no position for gene")
  expect_equal(unname(node_layout(fit, "cols")), cbind(1:60, 0))

  expect_length(drawn(plot(fit, "cols", "heatmap"), "C_mtext")[[1]][[1]], 60)
  pixels <- heatmap_panel("rows", fit, list())$pixels
  blocks <- array(abs(coef(fit, "rows", all = FALSE)), c(2, 160, 2, 160))
  expect_equal(abs(pixels), apply(blocks, c(2, 4), max))
})

test_that("labels are placed where they do not meet", {
  set.seed(0)
  nodes <- data.frame(x = runif(200), y = runif(200), width = runif(200, 0.05, 0.2), degree = 1)
  placed <- free_places(nodes, 0.04, Inf)
  apart <- abs(outer(placed$x, placed$x, "-")) >= outer(placed$width, placed$width, "+") / 2 |
    abs(outer(placed$y, placed$y, "-")) >= 0.04
  expect_true(all(apart[upper.tri(apart)]))
  expect_gt(nrow(placed), 50)
})

test_that("keys named like latitude and longitude give a map", {
  table <- long_table(example_array())
  table <- transform(table, lat = 40 + as.integer(col) %% 3, lon = -as.integer(col))
  fit <- mggm_fdr(table, obs = "obs", row = "row", col = c("lat", "lon"), value = "value")
  expect_equal(node_layout(fit)["40, -9", ], c(Longitude = -9, Latitude = 40))
})

test_that("autoplot draws every type, with the numbers of the fit", {
  skip_if_not_installed("ggplot2")
  x <- example_array()
  fit <- mggm_fdr(x, method = "auto")
  forest <- ggplot2::layer_data(ggplot2::autoplot(fit, type = "intervals", level = 0.8), 2)
  expected <- edge_table(fit, conf.int = TRUE, conf.level = 0.8)
  expect_equal(forest$xmin, expected$lower[order(expected$partial_correlation)])
  groups <- stats::setNames(rep(c("x", "y", "z"), each = 3), rev(letters[1:9]))
  nodes <- ggplot2::layer_data(ggplot2::autoplot(fit, node_groups = groups), 2)
  expect_identical(match(nodes$fill, group_colours), rep(1:3, each = 3))
  expect_error(ggplot2::autoplot(fit, node_groups = groups[-1]), "no group for i")

  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  for (each in list(fit, with_alpha(fit, 1e-300), mggm_compare(x, rep(1:2, 15)))) {
    for (type in c("graph", "heatmap", "calibration", "intervals")) {
      expect_silent(print(ggplot2::autoplot(each, type = type)))
      expect_silent(plot(each, type = type))
    }
  }
  expect_silent(print(ggplot2::autoplot(mggm_fdr(x), type = "tuning")))
  expect_silent(print(ggplot2::autoplot(fit, ordered = TRUE)))
  expect_silent(print(ggplot2::autoplot(mggm_check(x, replications = 3, rng = 0))))
})
