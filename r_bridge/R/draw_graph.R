# A graph's panels as ggplot layers.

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
  if (!is.null(first$faint)) shapes$faint <- stacked(function(panel) panel$faint)
  nodes <- stacked(function(panel) panel$nodes)
  across <- min(length(panels), 3 - (length(panels) == 4))
  strips <- ggplot2::label_wrap_gen(52 / across)
  key <- c(if (!is.null(first$faint)) "Pale lines are estimates that are not significant",
           key_lines(first, 58 * min(across, 2)))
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
    if (!is.null(shapes$faint)) {
      ggplot2::geom_path(ggplot2::aes(group = .data$edge, colour = .data$sign,
                                      linewidth = abs(.data$effect)), shapes$faint, alpha = 0.1)
    },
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
    ggplot2::scale_alpha(range = c(if (is.null(shapes$faint)) 0.3 else 0.55, 1),
                         limits = c(0, panel$largest), guide = "none"),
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

# Whether the labels stand round a circle of nodes.
is_ring <- function(panel) {
  panel$kind == "circle" && is.null(panel$nodes[["inside"]]) &&
    nrow(panel$nodes) <= panel$max_labels
}

label_colours <- function(nodes) {
  fills <- if (is.null(nodes[["group"]])) "" else group_colours[nodes$group]
  ifelse(fills == "#000000", "white", "black")
}

# The key to numbered nodes, as lines of at most so many characters. No entry is broken.
key_lines <- function(panel, characters) {
  entries <- gsub(" ", "\001", paste(panel$key, collapse = ";\n"), fixed = TRUE)
  gsub("\001", " ", strwrap(entries[nzchar(entries)], characters), fixed = TRUE)
}

# R's unit of width is three quarters of a point.
line_width <- function(panel, effect) {
  pmax(min(0.4, panel$widest / 5), panel$widest * abs(effect) / panel$largest) / 0.75
}

line_ticks <- function(panel, room) {
  size <- nrow(panel$nodes)
  most <- floor(min(panel$max_labels, room))
  if (most < 1) integer() else seq(1, size, by = ceiling(size / most))
}

# Along the radius, where no two can meet; or level, if there are few.
ring_angles <- function(nodes) {
  left <- nodes$x < -1e-9
  if (nrow(nodes) <= 8) {
    return(data.frame(angle = 0, hjust = ifelse(abs(nodes$x) < 1e-9, 0.5, left),
                      vjust = (1 - nodes$y) / 2))
  }
  data.frame(angle = atan2(nodes$y, nodes$x) * 180 / pi + 180 * left, hjust = left + 0, vjust = 0.5)
}
