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
if (task %in% c("huge", "glmnet")) penalties <- c(read_array(arguments[3]))
if (task == "huge") gram <- cor(x)

run <- switch(task,
  bridge = function() mggmfdr::mggm_fdr(x, progress = FALSE),
  huge = function() huge::huge(gram, lambda = penalties, method = "mb", verbose = FALSE),
  # The columns are the person, the items, and their centred lags. Each lag has a random slope,
  # and the slopes are uncorrelated, which is the quicker of mlVAR's two models.
  lme4 = function() {
    data <- as.data.frame(x)
    items <- 1 + seq_len(ncol(x) %/% 2)
    lags <- paste(names(data)[-c(1, items)], collapse = " + ")
    for (item in names(data)[items]) {
      formula <- sprintf("%s ~ %s + (%s || V1)", item, lags, lags)
      suppressMessages(suppressWarnings(lme4::lmer(stats::as.formula(formula), data, REML = FALSE)))
    }
  },
  glmnet = function() {
    for (j in seq_len(ncol(x))) {
      glmnet::glmnet(x[, -j], x[, j], lambda = penalties, standardize = FALSE, intercept = FALSE)
    }
  }
)
repeats <- switch(task, bridge = 5, lme4 = 1, 2)
cat(min(replicate(repeats, system.time(run())[["elapsed"]])))
