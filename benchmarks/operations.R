# Rscript operations.R FOLDER FILE... prints the seconds of each operation of operations.py, in its
# order. The files hold a table, scans, matrices and a tensor, with their observations last.

if (!requireNamespace("mggmfdr", quietly = TRUE)) quit()
library(mggmfdr)

read_array <- function(path) {
  values <- readBin(path, "double", file.size(path) / 8)
  header <- seq_len(values[1] + 1)
  array(values[-header], values[header][-1])
}

arguments <- commandArgs(trailingOnly = TRUE)
data <- lapply(arguments[-1], read_array)
people <- t(data[[1]])
scans <- lapply(asplit(data[[2]], 3), t)
halves <- rep_len(c("a", "b"), nrow(people))
path <- file.path(arguments[1], "r.mggm")
fit <- mggm_table(people)

operations <- alist(
  mggm_table(people),
  mggm_series(scans),
  mggm_fdr(data[[3]]),
  mggm_tensor(data[[4]]),
  mggm_compare(people, halves),
  mggm_regress(people, sin(seq_len(nrow(people)))),
  mggm_check(people, rng = 0),
  capture.output(summary(fit)),
  edge_table(fit, all = TRUE),
  node_table(fit),
  with_alpha(fit, 0.05),
  forecast(fit),
  influence_table(fit),
  load_mggm(save_mggm(fit, path)),
  ggplot2::ggsave(file.path(arguments[1], "r.png"), ggplot2::autoplot(fit), width = 7, height = 7,
                  dpi = 100)
)
for (operation in operations) {
  seconds <- replicate(3, system.time(suppressWarnings(eval(operation)))[["elapsed"]])
  cat(min(seconds), "")
}
