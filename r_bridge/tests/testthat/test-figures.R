# The width of each edge that autoplot() draws, from the weakest to the strongest.
edge_widths <- function(...) {
  paths <- ggplot2::layer_data(ggplot2::autoplot(...), 1)
  paths$linewidth[!duplicated(paths$group)]
}

test_that("an edge's width grows with its size", {
  fit <- mggm_fdr(example_array(), method = "mle", alpha = 0.001)
  sizes <- sort(abs(edge_table(fit, "rows")$partial_correlation))
  expect_identical(rank(edge_widths(fit, "rows")), rank(sizes))
  expect_length(edge_widths(fit, "rows", min_strength = 0.4), sum(sizes >= 0.4))
})

test_that("a large graph shows its strongest edges, says so, and can be drawn again", {
  needs_python()
  x <- sample_mggm(20, hub_graph(320), band_graph(60), rng = 0)
  fit <- mggm_fdr(x, row_names = paste0("gene ", 1:320, "x"), delta = 1, obs_axis = 3)
  expect_length(edge_widths(fit, "rows"), 200)
  expect_match(ggplot2::autoplot(fit, "rows")$labels$title, "the strongest 200")
  pos <- node_layout(fit, "rows", max_edges = 50)
  expect_length(edge_widths(fit, "rows", pos = pos[320:1, ], max_edges = 9), 9)
  expect_error(plot(fit, "rows", pos = pos), "no position for gene")
  expect_equal(unname(node_layout(fit, "cols")), cbind(1:60, 0))

  expect_length(heatmap_panel("cols", fit, list())$labels, 60)
  pixels <- heatmap_panel("rows", fit, list())$pixels
  blocks <- array(abs(coef(fit, "rows", all = FALSE)), c(2, 160, 2, 160))
  expect_equal(abs(pixels), apply(blocks, c(2, 4), max))
})

test_that("labels are placed where they do not meet", {
  set.seed(0)
  nodes <- data.frame(x = runif(200, 0, 6), y = runif(200, 0, 6), width = runif(200, 0.2, 1),
                      degree = 1, radius = 0.05)
  placed <- free_places(nodes, 0.15, Inf, nodes[0, ], c(0, 6, 0, 6))
  gaps <- function(others, side) abs(outer(placed[[side]], others[[side]], "-"))
  apart <- gaps(placed, "x") >= outer(placed$width, placed$width, "+") / 2 |
    gaps(placed, "y") >= 0.15
  expect_true(all(apart[upper.tri(apart)]))
  beyond <- pmax(gaps(nodes, "x") - placed$width / 2, 0)^2 + pmax(gaps(nodes, "y") - 0.075, 0)^2
  expect_gt(min(beyond), 0.05^2)
  expect_gt(nrow(placed), 50)
})

test_that("keys named like latitude and longitude give a map", {
  table <- long_table(example_array())
  table <- transform(table, lat = 40 + as.integer(col) %% 3, lon = -as.integer(col))
  fit <- mggm_fdr(table, obs = "obs", row = "row", col = c("lat", "lon"), value = "value")
  expect_equal(node_layout(fit)["40, -9", ], c(Longitude = -9, Latitude = 40))
})

test_that("autoplot draws every type, with the numbers of the fit", {
  x <- example_array()
  fit <- mggm_fdr(x, method = "auto")
  forest <- ggplot2::layer_data(ggplot2::autoplot(fit, type = "intervals", level = 0.8), 2)
  expected <- edge_table(fit, conf.int = TRUE, conf.level = 0.8)
  expect_equal(forest$xmin, expected$lower[order(expected$partial_correlation)])
  groups <- stats::setNames(rep(c("x", "y", "z"), each = 3), rev(letters[1:9]))
  nodes <- ggplot2::layer_data(ggplot2::autoplot(fit, node_groups = groups), 2)
  fills <- nodes$fill[!duplicated(nodes$group)]
  expect_identical(match(fills, group_colours), rep(1:3, each = 3))
  expect_error(ggplot2::autoplot(fit, node_groups = groups[-1]), "no group for i")

  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  for (each in list(fit, with_alpha(fit, 1e-300), mggm_compare(x, rep(1:2, 15)),
                    mggm_compare(x, rep(1:3, 10), alpha = 0.99))) {
    for (type in c("graph", "heatmap", "calibration", "intervals", "influence")) {
      expect_silent(print(ggplot2::autoplot(each, type = type)))
      expect_silent(plot(each, type = type))
    }
  }
  expect_silent(print(ggplot2::autoplot(mggm_fdr(x, method = "lasso"), type = "tuning")))
  expect_silent(print(ggplot2::autoplot(fit, ordered = TRUE)))
  expect_silent(print(ggplot2::autoplot(mggm_check(x, replications = 3, rng = 0))))
})

test_that("the titles and captions of a ggplot fit a journal's column", {
  x <- example_array()
  by <- rep(c("before the treatment", "after the treatment"), 15)
  comparison <- mggm_compare(x, by, alpha = 1e-300)
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  for (type in c("graph", "heatmap", "calibration", "intervals", "influence")) {
    figure <- ggplot2::autoplot(comparison, type = type)
    for (part in intersect(c("title", "subtitle", "caption"), names(figure$labels))) {
      font <- grid::gpar(fontsize = figure$theme[[paste0("plot.", part)]]$size)
      width <- grid::grobWidth(grid::textGrob(figure$labels[[part]], gp = font))
      expect_lt(grid::convertWidth(width, "in", valueOnly = TRUE), 3.3)
    }
  }
})

test_that("a small graph shows its clusters, in any colours", {
  needs_python()
  cluster <- rep(1:3, 4)
  precision <- 1.25 * diag(12) - 0.25 * outer(cluster, cluster, "==")
  precision[cbind(c(1, 2, 2, 3), c(2, 1, 3, 2))] <- -0.08
  fit <- mggm_fdr(sample_mggm(200, diag(30), precision, rng = 0), method = "mle", alpha = 1e-4)
  expect_identical(unname(stats::cutree(stats::hclust(dist(node_layout(fit))), 3)), cluster)
  expect_equal(unname(rowSums(node_layout(fit, layout = "circle")^2)), rep(1, 12))
  lines <- ggplot2::layer_data(ggplot2::autoplot(fit, colors = c("green", "black")), 1)
  expect_identical(unique(lines$colour), "green")
  expect_error(plot(fit, layout = "tree"), "spring")

  pixels <- heatmap_panel("cols", fit, list(node_groups = cluster))$pixels
  expected <- unname(coef(fit, all = FALSE))[order(cluster), order(cluster)]
  expect_equal(pixels, `diag<-`(expected, NA))
})

test_that("panels that share a layout name the same nodes, and no difference shows the largest", {
  comparison <- mggm_compare(example_array(), rep(1:2, 15), alpha = 1e-9)
  options <- list(max_labels = 70, min_strength = 0, level = 0.95, all = FALSE)
  panels <- panels_of(comparison, "cols", "graph", options, character())
  expect_identical(panels[[1]]$nodes, panels[[2]]$nodes)
  table <- edge_table(comparison, all = TRUE)
  largest <- sort(table$difference[order(-abs(table$difference))][1:15])
  expect_equal(ggplot2::layer_data(ggplot2::autoplot(comparison, "cols"), 2)$x, largest)
})

test_that("a table of one axis says which, unless the user chose it", {
  fit <- mggm_fdr(example_array())
  expect_message(edge_table(fit), 'the column network. For another, ask for "rows"')
  expect_message(node_table(fit), "the column network")
  expect_silent(edge_table(fit, "cols"))
})

test_that("labels go inside the nodes, or else into a key", {
  labels <- c("Social_Offline", "Concentrating", "sad")
  expect_identical(vapply(labels, wrapped, "", 8, USE.NAMES = FALSE),
                   c("Social\nOffline", "Concen-\ntrating", "sad"))
  long <- stats::setNames(swiss, paste("The share of the people with", names(swiss)))
  figure <- ggplot2::autoplot(mggm_table(long))
  expect_identical(figure$data$inside, as.character(1:6))
  expect_match(figure$labels$caption, "4: The share of the people with Education")
})

test_that("an arrow stops at its nodes, and bends round one in its way", {
  curve <- edge_curves(c(0, 0.5, 1, 0.5 + 1i), data.frame(from = 1, to = 3), 1, 0.06)[[1]]
  expect_equal(Mod(curve[c(1, length(curve))] - 0:1), c(0.06, 0.06), tolerance = 0.01)
  expect_gt(min(Mod(curve - 0.5)), 0.06)
})

test_that("qgraph gets the weights and their directions", {
  skip_if_not_installed("qgraph")
  needs_python()
  lagged <- matrix(c(0.3, 0, 0, 0.3, 0.3, 0, 0, 0, 0), 3)
  fit <- mggm_series(sample_series(40, 60, diag(3), lagged, rng = 0), lags = 1, alpha = 0.001)
  theirs <- as_qgraph(fit, "lagged", DoNotPlot = TRUE)
  expect_equal(qgraph::getWmat(theirs), weights(fit, "lagged"), ignore_attr = TRUE)
  expect_equal(weights(fit, "lagged") != 0, lagged != 0, ignore_attr = TRUE)
  expect_output(print(mggm_methods(fit)), "temporal.*Dhaene, G")
})

test_that("nodes without edges lie in their clusters, over every faint estimate", {
  skip_if_not(mggmfdr_available())
  set.seed(1)
  members <- sample(rep(1:4, 10))
  answers <- matrix(rnorm(1600), 400)[, members] + 1.3 * matrix(rnorm(16000), 400)
  fit <- mggm_table(answers, alpha = 0.01)
  points <- node_layout(fit)
  distances <- as.matrix(dist(rbind(rowsum(points, members) / 10, points)))[-(1:4), 1:4]
  nodes <- node_table(fit)
  expect_gt(sum(nodes$degree == 0), 19)
  expect_gt(mean((max.col(-distances) == members)[nodes$degree == 0]), 0.85)
  faint <- ggplot2::layer_data(ggplot2::autoplot(fit, all = TRUE), 1)
  expect_equal(length(unique(faint$group)), choose(40, 2) - fit$graph$n_edges)
  by_lm <- summary(lm(answers[, 1] ~ answers[, -1]))$adj.r.squared
  expect_lt(abs(nodes$predictability[[1]] - by_lm), 0.005)
})

test_that("wavelengths are drawn in their order", {
  skip_if_not(mggmfdr_available())
  set.seed(1)
  fit <- mggm_fdr(sample_mggm(40, band_graph(5), band_graph(6)), col_names = seq(230, 255, 5))
  expect_equal(unname(node_layout(fit, "cols")), cbind(1:6, 0))
})
