utils::globalVariables(".data")

#' Plot with ggplot2
#'
#' The figures of [plot.mggmfdr()] and of [mggm_check()], as ggplot objects that you can change
#' further. If no pair of a comparison differs, its graph is replaced by the largest differences.
#'
#' @param object A result of [mggm_fdr()], [mggm_compare()] or [mggm_check()].
#' @inheritParams plot.mggmfdr
#' @inheritParams edge_table
#' @param ... Not used.
#' @return A ggplot.
#' @examplesIf mggmfdr_available()
#' fit <- mggm_fdr(sample_mggm(40, hub_graph(20), band_graph(15)), method = "auto")
#' ggplot2::autoplot(fit, "rows") + ggplot2::labs(title = "Two hubs")
#' @exportS3Method ggplot2::autoplot
autoplot.mggmfdr <- function(object, axis = "cols", type = "graph", # nolint: object_name_linter.
                             pos = NULL, max_labels = 70, ..., max_edges = 200, min_strength = 0,
                             node_groups = NULL, ordered = NULL, level = 0.95, layout = NULL,
                             colors = NULL, communities = NULL, reference = NULL,
                             direction = "both", bound = NULL, all = FALSE) {
  chkDots(...)
  type <- match.arg(type, eval(formals(plot.mggmfdr)$type))
  options <- arguments_of(except = c("object", "axis", "type", "..."))
  axis <- chosen_axes(object, axis, missing(axis))
  graph_of(object, axis)  # which must be one that it has
  figures <- figures_of(object, axis, type, options, names(match.call()))
  if (!length(figures)) abort("value", "An axis of length 1 has no pairs to draw.")
  figures[[length(figures)]]
}

gg_panel <- function(panel) {
  if (panel$type == "graph") return(gg_graph(list(panel)))
  layers <- switch(panel$type, heatmap = gg_heatmap, intervals = gg_intervals,
                   calibration = gg_calibration, tuning = gg_tuning)
  ggplot2::ggplot() + ggplot2::theme_classic() + layers(panel) +
    gg_headings(panel$title, panel$subtitle)
}

#' @exportS3Method ggplot2::autoplot
autoplot.mggmfdr_comparison <- autoplot.mggmfdr # nolint: object_name_linter.

#' @rdname autoplot.mggmfdr
#' @exportS3Method ggplot2::autoplot
autoplot.mggmfdr_check <- function(object, ...) { # nolint: object_name_linter.
  chkDots(...)
  table <- object$table
  headings <- check_headings(object)
  colours <- c(unname(sign_colours), "grey30", "#e69f00")
  ticks <- c(0, 0.5, c(1, 2, 5) %o% c(1, 10, 100))
  table$level <- factor(table$level, unique(table$level))
  ggplot2::ggplot(table, ggplot2::aes(.data$level, .data$ratio, ymin = .data$lower,
                                      ymax = .data$upper, colour = .data$axis)) +
    ggplot2::geom_hline(yintercept = 1, linetype = 2, colour = "grey40") +
    ggplot2::geom_pointrange(position = ggplot2::position_dodge(0.3)) +
    ggplot2::scale_colour_manual(NULL, values = rep_len(colours, length(headings)),
                                 limits = names(headings), labels = unname(headings)) +
    ggplot2::scale_y_continuous(trans = "log1p", breaks = ticks, limits = c(0, NA)) +
    ggplot2::labs(x = "Nominal level", y = "Rate of rejection / level") +
    ggplot2::theme_classic() +
    gg_headings(sprintf("Null pairs rejected (%s, %s)", object$method, object$cov_type))
}

# ggplot2 neither wraps nor shrinks text that is too wide.
in_lines <- function(text, width) if (length(text)) paste(strwrap(text, width), collapse = "\n")

# The titles and the legend, in sizes that fit a journal's column.
gg_headings <- function(title, subtitle = NULL) {
  text <- ggplot2::element_text
  list(
    ggplot2::labs(title = in_lines(title, 42), subtitle = in_lines(subtitle, 52)),
    ggplot2::theme(
      plot.title = text(size = 11, hjust = 0.5), plot.subtitle = text(size = 9, hjust = 0.5),
      plot.caption = text(size = 7, hjust = 0.5), plot.title.position = "plot",
      plot.caption.position = "plot", legend.position = "bottom", legend.box = "vertical",
      legend.margin = ggplot2::margin(), legend.spacing.y = grid::unit(1, "pt"),
      legend.box.spacing = grid::unit(3, "pt"), legend.key.height = grid::unit(9, "pt"),
      legend.text = text(size = 8), legend.title = text(size = 8)
    )
  )
}

gg_heatmap <- function(panel) {
  cells <- data.frame(x = c(col(panel$pixels)), y = c(row(panel$pixels)),
                      value = pmax(pmin(c(panel$pixels), panel$limit), -panel$limit))
  fill <- ggplot2::scale_fill_gradient2(panel$quantity, low = sign_colours[1],
                                        high = sign_colours[2], limits = c(-1, 1) * panel$limit,
                                        na.value = "grey80")
  if (!is.null(verdicts <- panel[["verdicts"]])) {
    cells$value <- verdicts[c(panel$pixels)]
    fill <- ggplot2::scale_fill_manual(NULL, values = unname(verdict_colours), limits = verdicts,
                                       na.value = "white", guide = ggplot2::guide_legend(ncol = 2))
  }
  groups <- if (length(panel$groups)) {
    ggplot2::dup_axis(breaks = panel$middles, labels = panel$groups)
  } else {
    ggplot2::waiver()
  }
  list(
    ggplot2::geom_raster(ggplot2::aes(.data$x, .data$y, fill = .data$value), cells),
    ggplot2::geom_vline(xintercept = panel$rules, linewidth = 0.2),
    ggplot2::geom_hline(yintercept = panel$row_rules, linewidth = 0.2),
    fill,
    ggplot2::scale_x_continuous(NULL, breaks = panel$ticks, labels = panel$labels,
                                sec.axis = groups,
                                guide = ggplot2::guide_axis(angle = 90)),
    ggplot2::scale_y_reverse(NULL, breaks = panel$row_ticks, labels = panel$row_labels),
    ggplot2::coord_fixed(expand = FALSE),
    ggplot2::theme(axis.text = ggplot2::element_text(size = min(7, 300 / length(panel$ticks))))
  )
}

gg_intervals <- function(panel) {
  edges <- cbind(panel$edges, place = seq_len(nrow(panel$edges)))
  list(
    ggplot2::geom_vline(xintercept = 0, linetype = 2, colour = "grey40"),
    ggplot2::geom_pointrange(ggplot2::aes(.data$effect, .data$place, xmin = .data$lower,
                                          xmax = .data$upper, colour = .data$sign),
                             edges, size = 0.3, stroke = 0.6, fill = "white", orientation = "y",
                             shape = ifelse(edges$reject, 19, 21)),
    ggplot2::scale_colour_manual(values = panel$colours, guide = "none"),
    ggplot2::scale_y_continuous(NULL, breaks = edges$place, labels = edges$name),
    ggplot2::labs(x = panel$xlab),
    ggplot2::theme(axis.title.x = ggplot2::element_text(size = 9, hjust = 1))
  )
}

gg_calibration <- function(panel) {
  bars <- function(mapping) ggplot2::geom_rect(mapping, panel$bars)
  list(
    bars(ggplot2::aes(xmin = .data$left, xmax = .data$right, ymin = 0, ymax = .data$others,
                      fill = "Other pairs")),
    bars(ggplot2::aes(xmin = .data$left, xmax = .data$right, ymin = .data$others, ymax = .data$all,
                      fill = "Edges")),
    ggplot2::geom_line(ggplot2::aes(.data$x, .data$y, linetype = panel$law), panel$null),
    ggplot2::scale_fill_manual(values = c(`Other pairs` = "grey75", Edges = sign_colours[[2]])),
    ggplot2::labs(x = panel$xlab, y = "Pairs", fill = NULL, linetype = NULL,
                  caption = in_lines(how_to_read, 66))
  )
}

gg_tuning <- function(panel) {
  mapping <- ggplot2::aes(.data$delta, .data$loss)
  list(ggplot2::geom_line(mapping, panel$curve), ggplot2::geom_point(mapping, panel$curve),
       ggplot2::geom_point(mapping, panel$best, colour = sign_colours[[2]], size = 4),
       if (panel$log) ggplot2::scale_y_log10(),
       ggplot2::labs(x = "Penalty delta", y = "Tuning loss"))
}
