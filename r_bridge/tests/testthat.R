library(testthat)
library(mggmfdr)

test_check("mggmfdr")
