# Other packages in R: Rscript peers.R TASK FILE... prints seconds or estimates, or nothing if the
# package is absent. The peers run at their default tolerances.

read_array <- function(path) {
  values <- readBin(path, "double", file.size(path) / 8)
  header <- seq_len(values[1] + 1)
  array(values[-header], values[header][-1])
}

arguments <- commandArgs(trailingOnly = TRUE)
task <- arguments[1]
package <- switch(task, bridge = "mggmfdr", lavCor = , polychoric = "lavaan",
                  EBICglasso = "qgraph", task)
if (!requireNamespace(package, quietly = TRUE)) quit()
x <- read_array(arguments[2])
if (task %in% c("huge", "glmnet")) penalties <- c(read_array(arguments[3]))
if (task == "huge") gram <- cor(x)

polychoric <- function() {
  items <- as.data.frame(replace(x, is.nan(x), NA))
  suppressWarnings(lavaan::lavCor(items, ordered = names(items), missing = "pairwise"))
}
if (task %in% c("polychoric", "EBICglasso")) {
  estimates <- polychoric()
  if (task == "EBICglasso") {
    # As qgraph's cor_auto() does with forcePD, since EBICglasso refuses any other matrix.
    definite <- as.matrix(Matrix::nearPD(unclass(estimates), corr = TRUE)$mat)
    estimates <- sapply(c(FALSE, TRUE), function(threshold) {
      qgraph::EBICglasso(definite, nrow(x), threshold = threshold) |>
        suppressMessages() |>
        suppressWarnings()
    })
  }
  cat(estimates)
  quit()
}

run <- switch(task,
  lavCor = polychoric,
  bridge = function() mggmfdr::mggm_fdr(x, method = "lasso", progress = FALSE),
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
