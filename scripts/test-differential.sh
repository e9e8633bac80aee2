#!/usr/bin/env bash
# make test-differential [PARTS="differ regress smith"] [SEED=1] [ASSERTIONS=yes]: statements from three sources,
# with approximation on and off. DIFFER_OPTIONS, REGRESS_OPTIONS and SMITH_OPTIONS go to the programs.
source "$(dirname "$0")/common.sh"
source scripts/postgres-source.sh

run_part() {
    local options
    case $1 in
    differ) read -ra options <<<"--seed $SEED --queries 1000 ${DIFFER_OPTIONS:-}" ;;
    regress) read -ra options <<<"$PG_SOURCE/src/test/regress ${REGRESS_OPTIONS:-}" ;;
    smith) read -ra options <<<"--seed $SEED ${SMITH_OPTIONS:-}" ;;
    *) echo "unknown part: $1" && return 1 ;;
    esac
    python "tests/differential/$1.py" "${options[@]}"
}

# After an internal error of a served plan the exact plan runs, so only the log shows it. Some of PostgreSQL's own
# functions raise such errors, but then the exact plan does too.
errors_of_served_plans_alone() {
    sed -n 's/.* after an internal error: //p' "$1" | grep -avxFf <(sed -n 's/.* ERROR:  //p' "$1")
}

SEED=${SEED:-1}
read -ra parts <<<"${PARTS:-differ regress smith}"
scripts/install-packages.sh build test sqlsmith
use_postgres_source
make_scratch
[ "${ASSERTIONS:-no}" = no ] || use_assertions
install_from_copy
use_python_tools
start_server
psql -Xq -c 'CREATE EXTENSION kdeaqp'

mkdir -p build/differential
status=0
for part in "${parts[@]}"; do
    echo "== $part: its findings go to build/differential/$part.sql"
    run_part "$part" >"build/differential/$part.sql" || status=1
    tail -n 1 "build/differential/$part.sql"
done
! errors_of_served_plans_alone "$PGHOST/log" || status=1
exit $status
