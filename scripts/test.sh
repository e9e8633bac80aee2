#!/usr/bin/env bash
# make test: every check that needs no special hardware.
source "$(dirname "$0")/common.sh"

scripts/install-packages.sh build test
# Debian's packages of PostgreSQL come in a second step, once it is known which version that is.
scripts/install-packages.sh neighbours
# PostgreSQL's callbacks fix their parameters, and its headers are not ours to warn about.
WERROR="-Wextra -Wno-unused-parameter -Werror -isystem $("$PG_CONFIG" --includedir-server)" install_privately
use_python_tools
scripts/lint.sh

echo "== C tests under ASan and UBSan"
build_programs sanitized unit
build/sanitized/unit

if [ "$(make_variable CUDA)" = yes ]; then
    echo "== The CUDA back end, on the CPU through a test double of the driver"
    grep -q spill build/kernels.fatbin.log
    if grep -E '[1-9][0-9]* bytes spill' build/kernels.fatbin.log; then exit 1; fi
    build_programs sanitized gpu-emulated
    build/sanitized/gpu-emulated
    for barrier in 1 2 3; do
        result=$(KDE_SKIP_BARRIER=$barrier build/sanitized/gpu-emulated || true)
        grep -q '^FAILED sums_match' <<<"$result" || { echo "no test noticed that barrier $barrier was missing" && exit 1; }
    done
    echo "Removing any one of the three barriers fails the tests, as it should."
else
    echo "== Skipping the CUDA back end: no toolkit"
fi

echo "== Fuzzing, briefly"
FUZZ_RUNS=4000 scripts/fuzz.sh

echo "== pg_regress"
start_server
run_pg_regress .

echo "== pg_regress on a build without OpenMP and CUDA"
copy_sources "$SCRATCH/plain"
OPENMP=no CUDA=no "$SCRATCH/plain/scripts/regress.sh"

echo "== Tests on real servers"
pytest -q --tb=short -n 3 --dist loadfile
