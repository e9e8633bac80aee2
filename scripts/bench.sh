#!/usr/bin/env bash
# make bench [PARTS=...]: the benchmarks, as Markdown. Charts go to build/bench.
source "$(dirname "$0")/common.sh"

scripts/install-packages.sh build test
install_privately
use_python_tools
build_programs optimised selectors
read -ra parts <<<"${PARTS:-}"
python bench/run.py "${parts[@]}"
