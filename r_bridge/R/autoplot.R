utils::globalVariables(".data")

#' Plot with ggplot2
#'
#' The figures of [plot.mggmfdr()] and of [mggm_check()], as ggplot objects that you can change
#' further. If no pair of a comparison differs, its graph is replaced by the largest differences.
#'
#' @param object A result of [mggm_fdr()], [mggm_compare()] or [mggm_check()].
#' @inheritParams edge_table
#' @inheritParams plot.mggmfdr
#' @param ... Not used.
#' @return A ggplot.
#' @examplesIf mggmfdr_available() && requireNamespace("ggplot2")
#' fit <- mggm_fdr(sample_mggm(40, hub_graph(20), band_graph(15)), method = "auto")
#' ggplot2::autoplot(fit, "rows") + ggplot2::labs(title = "Two hubs")
#' @exportS3Method ggplot2::autoplot
autoplot.mggmfdr <- function(object, axis = "cols", type = "graph", # nolint: object_name_linter.
                             pos = NULL, max_labels = 70, ..., max_edges = 200, min_strength = 0,
                             node_groups = NULL, ordered = NULL, level = 0.95, layout = NULL,
                             colors = NULL, communities = NULL, reference = NULL,
                             direction = "both", bound = NULL) {
  chkDots(...)
  type <- plot_type(type)
  options <- arguments_of(except = c("object", "axis", "type", "..."))
  axis <- chosen_axes(object, axis, missing(axis))
  graph_of(object, axis)  # which must be one that it has
  panels <- panels_of(object, axis, type, options, names(match.call()))
  if (!length(panels)) abort("value", "An axis of length 1 has no pairs to draw.")
  panel <- panels[[length(panels)]]
  if (panel$type == "graph") return(gg_graph(panels))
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
  titles <- check_titles(object)
  table$level <- factor(table$level, unique(table$level))
  ggplot2::ggplot(table, ggplot2::aes(.data$level, .data$ratio, ymin = .data$lower,
                                      ymax = .data$upper, colour = .data$axis)) +
    ggplot2::geom_hline(yintercept = 1, linetype = 2, colour = "grey40") +
    ggplot2::geom_pointrange(position = ggplot2::position_dodge(0.3)) +
    ggplot2::scale_colour_manual(NULL, values = rep_len(check_colours, length(headings)),
                                 limits = names(headings), labels = unname(headings)) +
    ggplot2::scale_y_continuous(trans = "log1p", breaks = ratio_ticks, limits = c(0, NA)) +
    ggplot2::labs(x = titles$xlab, y = titles$ylab) +
    ggplot2::theme_classic() + gg_headings(titles$main)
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

# A comparison's panels are facets.
gg_graph <- function(panels) {
  first <- panels[[1]]
  titles <- vapply(panels, function(panel) panel$title, character(1))
  stacked <- function(part) {
    do.call(rbind, lapply(panels, function(panel) {
      table <- part(panel)
      cbind(table, panel = factor(rep(panel$title, nrow(table)), titles))
    }))
  }
  last <- panels[[length(panels)]]
  shapes <- lapply(c(paths = "paths", heads = "heads"), function(part) {
    stacked(function(panel) {
      edges <- panel$edges
      if (!panel$signed) edges$sign <- rep("range", nrow(edges))
      cbind(panel[[part]], edges[panel[[part]]$edge, ])
    })
  })
  nodes <- stacked(function(panel) panel$nodes)
  across <- min(length(panels), 3 - (length(panels) == 4))
  strips <- ggplot2::label_wrap_gen(52 / across)
  key <- key_lines(first, 58 * min(across, 2))
  ggplot2::ggplot(nodes, ggplot2::aes(.data$x, .data$y)) +
    gg_edges(shapes, first, if (!last$signed) c(range = last$colours[[1]])) +
    gg_nodes(first, nodes) + gg_frame(first, nodes) +
    (if (length(panels) > 1) ggplot2::facet_wrap("panel", ncol = across, labeller = strips)) +
    ggplot2::labs(caption = if (length(key)) paste(key, collapse = "\n")) +
    gg_headings(if (length(panels) == 1) titles, first$subtitle) + gg_graph_theme()
}

gg_graph_theme <- function() {
  ggplot2::theme(
    plot.margin = ggplot2::margin(3, 3, 3, 3),
    strip.text = ggplot2::element_text(size = 9, margin = ggplot2::margin(2, 0, 3, 0)),
    strip.background = ggplot2::element_blank(), panel.spacing = grid::unit(12, "pt"),
    plot.background = ggplot2::element_rect(fill = "white", colour = NA)
  )
}

gg_edges <- function(shapes, panel, more_colours) {
  colours <- c(rev(panel$colours), more_colours)
  keys <- panel$largest * c(0.25, 1)
  widest <- line_width(panel, panel$largest) / ggplot2::.pt
  heads <- shapes$heads
  list(
    ggplot2::geom_path(ggplot2::aes(group = .data$edge, colour = .data$sign, linetype = .data$later,
                                    linewidth = abs(.data$effect), alpha = abs(.data$effect)),
                       shapes$paths),
    if (nrow(heads)) {
      ggplot2::geom_polygon(ggplot2::aes(group = .data$edge, alpha = abs(.data$effect)), heads,
                            fill = colours[heads$sign])
    },
    ggplot2::scale_colour_manual(NULL, values = colours, limits = names(colours)),
    ggplot2::scale_linewidth(panel$quantity, range = c(0.1, widest), limits = c(0, panel$largest),
                             breaks = keys, labels = signif(keys, 2)),
    ggplot2::scale_alpha(range = c(0.3, 1), limits = c(0, panel$largest), guide = "none"),
    ggplot2::scale_linetype_manual(values = c(`FALSE` = 1, `TRUE` = 2), guide = "none"),
    ggplot2::guides(linewidth = ggplot2::guide_legend(order = 1),
                    colour = ggplot2::guide_legend(order = 2, override.aes = list(linewidth = 1)))
  )
}

gg_nodes <- function(panel, nodes) {
  grouped <- !is.null(nodes[["group"]])
  style <- c(list(colour = "grey20"), if (!grouped) list(fill = "white"))
  mapping <- if (grouped) ggplot2::aes(fill = .data$group) else ggplot2::aes()
  layer <- if (panel$kind == "line") {
    size <- min(3.5, max(1, 16 / sqrt(nrow(panel$nodes))))
    do.call(ggplot2::geom_point, c(list(mapping, shape = 21, size = size), style))
  } else {
    rim <- panel$radius * exp(2i * pi * along_edge)
    node <- rep(seq_len(nrow(nodes)), each = length(rim))
    rims <- cbind(nodes[node, ], node = node)
    rims <- transform(rims, x = rims$x + Re(rim), y = rims$y + Im(rim))
    mapping$group <- quote(.data$node)
    do.call(ggplot2::geom_polygon, c(list(mapping, rims, linewidth = 0.3), style))
  }
  legend <- ggplot2::guide_legend(order = 3, ncol = 3, byrow = TRUE)
  list(layer, if (grouped) ggplot2::scale_fill_manual(NULL, values = group_colours, guide = legend))
}

gg_frame <- function(panel, nodes) {
  if (panel$kind == "line") {
    ticks <- line_ticks(panel, 40)
    return(list(
      ggplot2::scale_x_continuous(NULL, breaks = ticks, labels = panel$nodes$label[ticks],
                                  guide = ggplot2::guide_axis(angle = 90, check.overlap = TRUE)),
      ggplot2::scale_y_continuous("Steps between the two nodes", labels = step_ticks(panel),
                                  breaks = arc_height(step_ticks(panel)),
                                  limits = c(0, arc_height(panel$top))),
      ggplot2::theme_classic()
    ))
  }
  if (is_ring(panel)) {
    reach <- c(-1, 1) * (1.15 + 0.045 * max(nchar(nodes$label)))
    mapping <- ggplot2::aes(1.08 * .data$x, 1.08 * .data$y, label = .data$label,
                            angle = .data$angle, hjust = .data$hjust, vjust = .data$vjust)
    return(list(ggplot2::geom_text(mapping, cbind(nodes, ring_angles(panel$nodes)), size = 3),
                ggplot2::coord_fixed(xlim = reach, ylim = reach, clip = "off"),
                ggplot2::theme_void()))
  }
  room <- if (is.null(nodes[["inside"]])) 0.1 else 0.01  # for labels beside the nodes
  margin <- ggplot2::expansion(add = room * max(diff(range(nodes$x)), diff(range(nodes$y))))
  list(gg_labels(panel),
       ggplot2::scale_x_continuous(expand = margin), ggplot2::scale_y_continuous(expand = margin),
       ggplot2::coord_fixed(clip = "off"),
       ggplot2::labs(x = panel$coordinates[1], y = panel$coordinates[2]),
       if (panel$kind == "map") ggplot2::theme_bw() else ggplot2::theme_void())
}

gg_heatmap <- function(panel) {
  cells <- data.frame(x = c(col(panel$pixels)), y = c(row(panel$pixels)),
                      value = c(clipped_pixels(panel)))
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
