# Where MGGMFDR_PYTHON is set, a Python that does not start is a failure and not a skip.
needs_python <- function() {
  expected <- nzchar(Sys.getenv("MGGMFDR_PYTHON"))
  testthat::skip_if_not(expected || mggmfdr::mggmfdr_available(), "no Python")
}

example_array <- function() {
  needs_python()
  x <- mggmfdr::sample_mggm(30, mggmfdr::hub_graph(12), mggmfdr::band_graph(9), rng = 0)
  dimnames(x) <- list(paste0("r", 1:12), letters[1:9], NULL)
  x
}

long_table <- function(x) {
  dimnames(x)[[3]] <- seq_len(dim(x)[3])
  stats::setNames(as.data.frame.table(x), c("row", "col", "obs", "value"))
}

fit_long <- function(table, ...) {
  mggmfdr::mggm_fdr(table, obs = "obs", row = "row", col = "col", value = "value", ...)
}

expect_same_fit <- function(actual, expected) {
  testthat::expect_equal(as.data.frame(actual, all = TRUE), as.data.frame(expected, all = TRUE),
                         tolerance = 1e-9)
}

without_call <- function(fit) {
  fit$call <- NULL
  fit
}

# A fit that saveRDS() kept must print and plot without Python, and have a summary with it.
expect_kept <- function(fit) {
  before <- options(mggmfdr.bridge = list(protocol = "none"))
  grDevices::pdf(NULL)
  on.exit({
    options(before)
    grDevices::dev.off()
  })
  testthat::expect_output(print(fit), "At alpha = 0.1", fixed = TRUE)
  testthat::expect_silent(plot(fit, type = "heatmap"))
  if (!inherits(fit, "mggmfdr_comparison")) testthat::expect_silent(plot(fit))
  options(before)
  if (mggmfdr::mggmfdr_available()) testthat::expect_output(print(summary(fit)), "Alpha")
}
