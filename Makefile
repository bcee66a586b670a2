PYTHON ?= python3
VENV := $(CURDIR)/.venv
BIN := $(VENV)/bin
HAS_R := $(shell command -v Rscript)
WITH_R := R_LIBS="$(CURDIR)/.rlib$${R_LIBS:+:$$R_LIBS}" MGGMFDR_PYTHON="$(BIN)/python"

.PHONY: demo test test-python test-r test-oldest test-newest r-package lint docs vignettes benchmark validity paper

demo: .venv/core
	"$(BIN)/mggmfdr" demo

test: test-python test-r

test-python: .venv/dev r-package
	$(WITH_R) "$(BIN)/pytest" -q -n 2 --dist loadfile

# The Python tests against the oldest release series of each dependency that pyproject.toml allows.
# Those need Python 3.10 to 3.12; choose one with PYTHON=.
test-oldest:
	$(PYTHON) -m venv build/oldest
	grep -oE '"[a-z]+(\[[a-z,]+\])?>=[0-9.]+"' pyproject.toml | grep -v hatchling \
	  | sed -E 's/"([a-z]+).*>=(.*)"/\1==\2.*/' > build/oldest/constraints.txt
	build/oldest/bin/python -m pip install -q -c build/oldest/constraints.txt -e ".[all,test]"
	NUMBA_CACHE_DIR="$(CURDIR)/build/oldest/cache" build/oldest/bin/pytest -q -n 2 --dist loadfile -m "not r"

# The Python tests on the newest release of each library, with deprecations as errors. Choose the
# Python with PYTHON=. Optional readers are left out if they hold another library back, or have no wheel.
test-newest:
	$(PYTHON) -m venv --clear build/newest
	build/newest/bin/python -m pip install -q -e ".[test]"
	build/newest/bin/python -m pip freeze --exclude-editable > build/newest/constraints.txt
	for name in anndata h5py pyreadstat; do \
	  build/newest/bin/python -m pip install -q --only-binary :all: -c build/newest/constraints.txt $$name \
	    2> /dev/null || echo "The tests of $$name are skipped."; done
	NUMBA_CACHE_DIR="$(CURDIR)/build/newest/cache" build/newest/bin/pytest -q -n 2 --dist loadfile \
	  -m "not r" -W error::DeprecationWarning -W error::PendingDeprecationWarning -W error::FutureWarning \
	  -W "ignore:The default load_merged_cells:DeprecationWarning"  # from pandas' own call of calamine

lint: .venv/dev r-package
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports" --no-cache
ifneq ($(HAS_R),)
	$(WITH_R) Rscript -e 'found <- lapply(c("r_bridge", "benchmarks", "vignettes/source"), lintr::lint_dir, pattern = "[.]R(md)?$$"); invisible(lapply(found, print)); quit(status = min(1, sum(lengths(found))))'
endif

docs: .venv/dev
	"$(BIN)/python" docs/build.py

# OUT=folder writes them elsewhere.
vignettes: .venv/dev r-package
	$(WITH_R) "$(BIN)/python" vignettes/build.py $(OUT)

# The variables in benchmarks/real.py add real data sets.
benchmark: .venv/dev r-package
	status=0; for script in operations speed reading scale; do \
	  $(WITH_R) "$(BIN)/python" benchmarks/$$script.py --write docs/results || status=1; done; exit $$status

# The variables in benchmarks/real.py add real data sets. SHARE=0.1 runs a tenth of the replications.
validity: .venv/dev
	status=0; for script in defaults auto refits planted compare sets gaps axes genes series panels latent regress questions validity; do \
	  "$(BIN)/python" benchmarks/$$script.py --write docs/results || status=1; done; exit $$status

# STUDIES=main runs the main table alone.
paper: .venv/dev
	"$(BIN)/python" benchmarks/paper/studies.py $(STUDIES)
	"$(BIN)/python" benchmarks/paper/report.py

.venv/core: pyproject.toml
	$(PYTHON) -m venv .venv
	"$(BIN)/python" -m pip install -q -e .
	touch $@

.venv/dev: .venv/core
	"$(BIN)/python" -m pip install -q -e ".[dev]"
	touch $@

ifneq ($(HAS_R),)
.venv/r: .venv/dev
	"$(BIN)/python" -m pip install -q -e ".[$$(Rscript -e 'cat(if (getRversion() < "4.5") "r-legacy" else "r")')]"
	touch $@

r-package: .venv/r
	mkdir -p .rlib
	R CMD INSTALL --no-test-load -l .rlib r_bridge

test-r: r-package
	mkdir -p build && rm -f build/mggmfdr_*.tar.gz
	cd build && R CMD build ../r_bridge && $(WITH_R) R CMD check --no-manual mggmfdr_*.tar.gz
	! grep -E "^Status:.*(ERROR|WARNING)" build/mggmfdr.Rcheck/00check.log
	grep -E "^\[ FAIL" build/mggmfdr.Rcheck/tests/testthat.Rout
else
r-package:

test-r:
	@echo "****************************************************************"
	@echo "*  R IS NOT INSTALLED: THE TESTS OF THE R BRIDGE WERE SKIPPED  *"
	@echo "****************************************************************"
	@test -z "$$MGGMFDR_REQUIRE_R"
endif
