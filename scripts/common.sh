# shellcheck shell=bash
# Shared by the scripts behind the make targets: a private copy of PostgreSQL, and throwaway servers in it.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
unset MAKEFLAGS MAKELEVEL
PG_CONFIG=${PG_CONFIG:-pg_config}
JOBS=$(getconf _NPROCESSORS_ONLN)

# Servers refuse to run as root.
as_server_user() {
    if [ "$(id -u)" = 0 ]; then
        (cd / && setpriv --reuid=nobody --regid="$(id -g nobody)" --clear-groups "$@")
    else
        "$@"
    fi
}

make_scratch() {
    SCRATCH=$(mktemp -d /tmp/kdeaqp.XXXXXX)
    chmod 755 "$SCRATCH"
    trap remove_scratch EXIT
}

remove_scratch() {
    local pid_file
    for pid_file in "$SCRATCH"/servers/*/data/postmaster.pid; do
        [ ! -f "$pid_file" ] || as_server_user "$PG_BIN/pg_ctl" -s -D "${pid_file%/*}" -m immediate stop || true
    done
    rm -rf "$SCRATCH"
}

# PostgreSQL finds its files relative to its binaries, so a copy takes the extension and the system does not.
copy_postgres() {
    local option directory
    STAGE=$1
    for option in --bindir --sharedir --pkglibdir; do
        directory=$("$PG_CONFIG" "$option")
        mkdir -p "$STAGE$directory"
        if [ "$option" = --bindir ]; then
            cp -r "$directory/." "$STAGE$directory"
        else
            cp -rsn "$directory/." "$STAGE$directory"
        fi
    done
    find "$STAGE" -name 'kdeaqp*' -type l -delete
    PG_BIN=$STAGE$("$PG_CONFIG" --bindir)
    rm -f "$PG_BIN/pg_config" # its paths would lead into the copy, which has no headers
    export PG_BIN PG_CONFIG STAGE PATH="$PG_BIN:$PATH"
}

# The arguments go to make.
build_and_stage() {
    copy_postgres "$SCRATCH/root"
    make -s -j"$JOBS" "$@" PG_CONFIG="$PG_CONFIG"
    make -s install "$@" PG_CONFIG="$PG_CONFIG" DESTDIR="$STAGE"
    chmod -R a+rX "$STAGE"
}

install_privately() {
    make_scratch
    build_and_stage -C .
}

# For a server that this tree's objects may not have been compiled for. Needs the scratch folder.
install_from_copy() {
    copy_sources "$SCRATCH/tree"
    build_and_stage -C "$SCRATCH/tree" CUDA=no
}

# In a tree that has been built, on the server that has been started.
run_pg_regress() {
    make -s -C "$1" installcheck PG_CONFIG="$PG_CONFIG" || { cat "$1/regression.diffs" && return 1; }
}

# Listens on a Unix socket alone, and points the PG variables at it.
start_server() {
    local home=$SCRATCH/servers/main
    mkdir -p "$home"
    chmod 755 "$SCRATCH/servers"
    [ "$(id -u)" != 0 ] || chown nobody "$home"
    chmod 700 "$home"
    unset PGSERVICE PGOPTIONS PGHOSTADDR PGTZ PGDATESTYLE
    export PGHOST=$home PGPORT=5432 PGUSER=postgres PGDATABASE=postgres
    as_server_user "$PG_BIN/initdb" -D "$home/data" -U postgres -A trust -E UTF8 --no-locale --no-sync >/dev/null
    as_server_user "$PG_BIN/pg_ctl" -s -w -D "$home/data" -l "$home/log" \
        -o "-c listen_addresses='' -k $home -c fsync=off" start
}

# Python's tools are pinned, and live in a virtual environment under build/.
use_python_tools() {
    if ! cmp -s requirements-dev.txt build/venv/requirements.txt; then
        echo "Installing requirements-dev.txt into build/venv"
        python3 -m venv --clear build/venv
        build/venv/bin/pip install -q --disable-pip-version-check -r requirements-dev.txt
        cp requirements-dev.txt build/venv/requirements.txt
    fi
    export SCRATCH PATH="$PWD/build/venv/bin:$PATH" PYTHONPATH="$PWD/scripts" PYTHONDONTWRITEBYTECODE=1
}

build_programs() {
    make -s -j"$JOBS" -f scripts/programs.mk FLAVOUR="$1" "${@:2}"
}

# The value of one of the Makefile's variables.
make_variable() {
    make -s PG_CONFIG="$PG_CONFIG" --eval "print-variable: ; @echo \$($1)" print-variable
}

load_flights() {
    psql -Xq -c 'CREATE TABLE flights (departed timestamp, delay int, distance int, origin text, destination text)'
    xz -dc demo/flights.csv.xz | psql -Xq -c 'COPY flights FROM STDIN CSV HEADER' -c 'VACUUM ANALYZE flights'
}

# A copy of the sources with nothing built, for builds with other options.
copy_sources() {
    mkdir -p "$1"
    tar -c --exclude='*.o' --exclude='*.d' Makefile kdeaqp.control scripts src sql sql_tests expected demo | tar -x -C "$1"
}

release_version() {
    sed -n 's/^  "version": "\(.*\)",$/\1/p' META.json
}
