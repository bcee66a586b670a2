# The shapes in a drawn network. Points are complex numbers in data units, so that a figure looks
# the same at any size.

as_places <- function(nodes) complex(real = nodes$x, imaginary = nodes$y)

# The nodes' `radius`; the text `inside` them, if their labels do not stand beside them; and the
# `key` to them, if they are only numbered.
node_style <- function(nodes, labels, kind, max_labels) {
  places <- stats::na.omit(as_places(nodes))
  extent <- max(diff(range(Re(places))), diff(range(Im(places))), 1e-9)
  small <- list(radius = extent * min(0.014, 0.055 / sqrt(length(places))))
  if (nrow(nodes) > min(max_labels, most_small) || !kind %in% c("free", "circle")) return(small)
  gap <- min(stats::dist(cbind(Re(places), Im(places))))
  radius <- min(gap * if (kind == "circle") 0.42 else 0.36, 0.085 * extent)
  # A panel as wide as a journal's column has room for 70 characters of 6-point type.
  width <- round(70 * 2 * radius / (extent + 2 * radius))
  texts <- short_labels(labels, 60)
  inside <- vapply(texts, wrapped, "", width, USE.NAMES = FALSE)
  if (!anyNA(inside)) {
    needed <- (max(0, nchar(unlist(strsplit(inside, "\n")))) + 4) / max(width, 1)
    return(list(radius = radius * min(max(needed, 0.75), 1), inside = inside))
  }
  if (width < 3) return(small)
  numbers <- as.character(seq_along(texts))
  list(radius = 0.75 * radius, inside = numbers, key = paste0(numbers, ": ", texts))
}

# A label on at most two lines of this width, or NA if it is too long.
wrapped <- function(text, width) {
  size <- nchar(text)
  breaks <- gregexpr("(?<=\\S)[ _](?=\\S)", text, perl = TRUE)[[1]]
  best <- breaks[which.min(abs(breaks - (size + 1) / 2))]
  if (best > 0 && size > min(width, 7) && max(best - 1, size - best) <= width) {
    return(paste0(substr(text, 1, best - 1), "\n", substring(text, best + 1)))
  }
  if (size <= width) return(text)
  half <- size %/% 2
  if (width < max(5, half + 1) || !grepl("^[[:alpha:]]+$", text)) return(NA_character_)
  paste0(substr(text, 1, half), "-\n", substring(text, half + 1))
}

# Move the nodes until they fill a square, clear of each other and of the edges. Strong edges stay
# short, so that clusters still show.
spread_evenly <- function(points, edges) {
  unit <- function(values) (values - min(values)) / max(diff(range(values)), 1e-9)
  size <- nrow(points)
  places <- unit(points[, 1]) + 1i * unit(points[, 2]) + 0.01 * exp(1i * (seq_len(size) - 1))
  ends <- unique(cbind(pmin(edges$from, edges$to), pmax(edges$from, edges$to)))
  is_end <- outer(ends[, 1], seq_len(size), "==") | outer(ends[, 2], seq_len(size), "==")
  gap <- 1 / sqrt(size)
  springs <- matrix(0, size, size)
  springs[cbind(edges$from, edges$to)] <- abs(edges$effect) / max(abs(edges$effect), 1e-9)
  springs <- pmax(springs, t(springs))
  springs <- springs / (3 * pmax(rowSums(springs), 2))
  stretch <- function(offsets, reach) reach / pmax(Mod(offsets), 1e-9) - 1
  for (share in pmin(seq(0.5, 1.6, length.out = 150), 1)) {
    offsets <- outer(places, places, "-")
    stretches <- stretch(offsets, share * gap)
    moves <- rowSums(offsets * stretches * ifelse(stretches > 0, 1 / 3, springs * (share < 1)))
    # The offset of each node from the nearest point of each edge.
    spans <- places[ends[, 2]] - places[ends[, 1]]
    offsets <- -outer(places[ends[, 1]], places, "-")
    offsets <- offsets - pmin(pmax(Re(offsets / spans), 0), 1) * spans
    pushes <- colSums(offsets * pmax(stretch(offsets, 0.5 * gap), 0) * !is_end)
    places <- places + moves + pushes / max(4, 2 * nrow(ends) / size)
    places <- pmin(pmax(Re(places), 0), 1) + 1i * pmin(pmax(Im(places), 0), 1)
  }
  cbind(Re(places), Im(places))
}

along_edge <- seq(0, 1, length.out = 41)

# A curve for each edge, which bends round any node in its way. Arrows, which have `lags`, stop at
# the nodes' rims. One from a node to itself is a loop.
edge_curves <- function(places, edges, lags, radius) {
  visible <- stats::na.omit(places)
  # Opposite arrows, and later lags, must lie apart.
  opposed <- paste(edges$to, edges$from) %in% paste(edges$from, edges$to)
  least <- if (is.null(lags)) 0 * opposed else 0.2 * (lags - 1 + opposed)
  curves <- vector("list", nrow(edges))
  for (k in which(edges$from != edges$to)) {
    curve <- clear_curve(places[edges$from[k]], places[edges$to[k]], least[k], visible, radius)
    curves[[k]] <- if (is.null(lags)) curve else rev(trimmed(rev(trimmed(curve, radius)), radius))
  }
  for (k in which(edges$from == edges$to)) {
    curves[[k]] <- loop_at(places[edges$from[k]], radius, c(visible, unlist(curves)))
  }
  curves
}

clear_curve <- function(from, to, least, nodes, radius) {
  bends <- least + 0.17 * if (least) c(0:3, -0.7, -5) else c(0, 1, -1, 2, -2, 3, -3)
  curves <- lapply(bends, function(bend) {
    from + (to - from) * (along_edge - 2i * bend * along_edge * (1 - along_edge))
  })
  if (length(nodes) > most_small) return(curves[[1]])
  others <- nodes[nodes != from & nodes != to]
  beyond <- function(values, limits) max(0, min(limits) - values, values - max(limits))
  costs <- vapply(curves, function(curve) {
    gaps <- apply(Mod(outer(curve, others, "-")), 2, min)
    outside <- max(beyond(Re(curve), Re(nodes)), beyond(Im(curve), Im(nodes)))
    sum(pmax(1.25 * radius - gaps, 0), 4 * pmax(radius - gaps, 0)) + 5 * max(outside - radius, 0)
  }, 1)
  curves[[which.min(costs + 0.3 * radius * abs(bends))]]
}

# Cut a curve where it is last so far from its end. A curve too short for that is halved.
trimmed <- function(curve, reach) {
  distances <- Mod(curve - curve[length(curve)])
  reach <- min(reach, 0.6 * max(distances))
  if (!reach) return(curve)
  last <- max(which(distances >= reach))
  share <- (distances[last] - reach) / (distances[last] - distances[last + 1])
  c(curve[seq_len(last)], curve[last] + share * (curve[last + 1] - curve[last]))
}

# A loop on the side of a node where there is most room.
loop_at <- function(centre, radius, obstacles) {
  directions <- 1i * exp(2i * pi * (0:15) / 16)
  near <- obstacles[Mod(obstacles - centre) > 0 & Mod(obstacles - centre) < 5 * radius]
  room <- vapply(centre + 1.5 * radius * directions, function(x) min(Mod(x - near), Inf), 1)
  # The loop has half the node's radius, and meets its rim at this angle from its own far side.
  reach <- acos((1 - 1.2^2 - 0.5^2) / 1.2)
  arc <- 1.2 + 0.5 * exp(1i * reach * (1 - 2 * along_edge))
  centre + radius * directions[which.max(room)] * arc
}

# The points of some curves, in a table with the number of each one's `edge`.
as_paths <- function(curves) {
  points <- as.complex(unlist(curves))
  data.frame(edge = rep(seq_along(curves), lengths(curves)), x = Re(points), y = Im(points))
}

# The `paths` of arrows' shafts, and the corners of `heads` of these sizes.
with_heads <- function(curves, sizes) {
  shafts <- Map(trimmed, curves, 0.8 * sizes)
  heads <- Map(function(curve, shaft) {
    tip <- curve[length(curve)]
    tip + (shaft[length(shaft)] - tip) / 0.8 * c(0, 1 + 0.45i, 1 - 0.45i)
  }, curves, shafts)
  list(paths = as_paths(shafts), heads = as_paths(heads))
}

# The size of each text inside a node, as a share of the radius. `widths` are in sizes of the type.
# Short labels do not grow to fill their nodes, so that all look alike.
fitted_sizes <- function(texts, widths) {
  pmin(1.85 / sqrt(widths^2 + (0.6 + grepl("\n", texts))^2),
       if (max(nchar(texts)) <= 3) 0.9 else 0.54)
}
