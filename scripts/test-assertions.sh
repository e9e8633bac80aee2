#!/usr/bin/env bash
# make test-assertions [TESTS=...]: pg_regress and the server tests on a PostgreSQL built with --enable-cassert.
source "$(dirname "$0")/common.sh"
source scripts/postgres-source.sh

scripts/install-packages.sh build test neighbours
make_scratch
use_assertions
install_from_copy
use_python_tools

echo "== pg_regress on $("$PG_CONFIG" --version) with assertions"
start_server
[ "$(psql -XAtc 'SHOW debug_assertions')" = on ]
run_pg_regress "$SCRATCH/tree"

echo "== Tests on real servers, a few of them under debug_discard_caches"
read -ra tests <<<"${TESTS:-}"
pytest -q --tb=short -n 3 --dist loadfile "${tests[@]/#/tests/server/}"
