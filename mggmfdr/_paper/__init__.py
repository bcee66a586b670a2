"""Chen and Liu's procedure, with a file for each step, in the paper's order.

To test the columns of n matrices of p × q:

1. `step1_covariances`: the sample covariances Ψ̂ of the columns and Σ̂ of the rows.
2. `step2_regressions`: each column on all the others, by the Lasso with the penalty δ.
3. `step3_residuals`: the correlation of each pair's residuals.
4. `step4_correction`: Â, from Σ̂ thresholded at λ. The statistic is that correlation, times
   √((n − 1) p / Â).
5. `step5_tuning`: the δ and λ at which the bulk of the statistics looks standard normal.
6. `step6_joint`: α′, the error rate of the joint graph, once Benjamini and Hochberg's rule has
   chosen each axis's edges. That rule serves every method, and is in `_inference/multiple.py`.

The rows are tested likewise. `procedure.py` runs steps 2 to 5, and is the place to start. Each
file holds its Numba kernels, and the public function that takes its step alone.
"""
