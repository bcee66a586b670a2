# Timings in R, for speed.py: Rscript peers.R TASK FILE... prints seconds, or nothing if the
# package is absent. The peers run at their default tolerances.

read_array <- function(path) {
  values <- readBin(path, "double", file.size(path) / 8)
  header <- seq_len(values[1] + 1)
  array(values[-header], values[header][-1])
}

arguments <- commandArgs(trailingOnly = TRUE)
task <- arguments[1]
if (!requireNamespace(if (task == "bridge") "mggmfdr" else task, quietly = TRUE)) quit()
x <- read_array(arguments[2])
if (task != "bridge") penalties <- c(read_array(arguments[3]))
if (task == "huge") gram <- cor(x)

run <- switch(task,
  bridge = function() mggmfdr::mggm_fdr(x, progress = FALSE),
  huge = function() huge::huge(gram, lambda = penalties, method = "mb", verbose = FALSE),
  glmnet = function() {
    for (j in seq_len(ncol(x))) {
      glmnet::glmnet(x[, -j], x[, j], lambda = penalties, standardize = FALSE, intercept = FALSE)
    }
  }
)
repeats <- if (task == "bridge") 5 else 2
cat(min(replicate(repeats, system.time(run())[["elapsed"]])))
