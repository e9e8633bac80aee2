# shellcheck shell=bash
# PostgreSQL's source from Debian's package, and a server with assertions built from it. Both are kept between runs.
CACHE=${KDEAQP_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/kdeaqp}

postgres_major() {
    "$PG_CONFIG" --version | sed -E 's/^[^0-9]*([0-9]+).*/\1/'
}

# Lists the sources of the archives that this system takes PostgreSQL's binaries from.
write_source_list() {
    local package=$1 list=$2 archives
    archives=$(apt-cache madison "$package" | sed -E 's/.*\| ([^ ]+) ([^ ]+)\/([^ /]+) .*/\1 \2 \3/' | sort -u)
    [ -n "$archives" ] || { echo "apt knows no package $package; run apt-get update, or set PG_SOURCE" >&2 && return 1; }
    while read -r archive; do
        # The archive's key is whichever signed its binaries.
        echo "deb-src [signed-by=$(archive_keyrings)] $archive"
    done <<<"$archives" >"$list"
}

archive_keyrings() {
    find /usr/share/keyrings /usr/share/postgresql-common/pgdg /etc/apt/keyrings /etc/apt/trusted.gpg.d \
        \( -name '*.gpg' -o -name '*.asc' \) ! -name '*removed*' 2>/dev/null | paste -sd,
}

# The newest comes first.
listed_versions() {
    apt-cache madison "$1" | cut -d '|' -f 2
}

# apt gets lists of its own, so that the system's stay as they are.
download_source() {
    local package=$1 target=$2 work apt version
    work=$(mktemp -d "$CACHE/download.XXXXXX")
    mkdir -p "$work/lists/partial" "$work/parts"
    write_source_list "$package" "$work/sources.list"
    apt=(apt-get -qq -o "Dir::Etc::SourceList=$work/sources.list" -o "Dir::Etc::SourceParts=$work/parts"
        -o "Dir::State::Lists=$work/lists" -o "Dir::Cache=$work/cache" -o "APT::Sandbox::User=$(id -un)")
    "${apt[@]}" update
    # A mirror may list a version whose source it lacks, and any minor version will do.
    for version in $(listed_versions "$package"); do
        ! (cd "$work" && "${apt[@]}" source --download-only "$package=$version") || break
    done
    mkdir "$work/source"
    tar -xf "$work"/*.orig.tar.* -C "$work/source" --strip-components=1
    mv "$work/source" "$target"
    rm -rf "$work"
}

# Sets PG_SOURCE, unless the caller has, to the source of the major version that PG_CONFIG names.
use_postgres_source() {
    [ -z "${PG_SOURCE:-}" ] || return 0
    PG_SOURCE=$CACHE/source-$(postgres_major)
    [ ! -d "$PG_SOURCE" ] || return 0
    echo "Downloading PostgreSQL's source into $PG_SOURCE"
    mkdir -p "$CACHE"
    download_source "postgresql-$(postgres_major)" "$PG_SOURCE"
}

build_with_assertions() {
    local target=$1 work
    echo "Building PostgreSQL with assertions into $target, which takes a few minutes, once"
    work=$(mktemp -d "$CACHE/build.XXXXXX")
    # The programs find their libraries beside them, so that the installation can be copied anywhere.
    # shellcheck disable=SC2016
    (
        cd "$work"
        "$PG_SOURCE/configure" --prefix=/postgres --enable-cassert --enable-debug --with-icu --without-readline \
            --disable-rpath CFLAGS=-O1
        make -j"$JOBS" install-world-bin DESTDIR="$work/installed" rpath='-Wl,-rpath,\$$ORIGIN/../lib'
    ) >"$work/log" 2>&1 || { tail -n 30 "$work/log" >&2 && return 1; }
    mv "$work/installed/postgres" "$target"
    rm -rf "$work"
}

has_assertions() {
    [[ $("$PG_CONFIG" --configure) == *--enable-cassert* ]]
}

# Points PG_CONFIG at a server with assertions, unless it names one. The copy is one that the server's user can read.
use_assertions() {
    ! has_assertions || return 0
    local installed
    installed=$CACHE/assertions-$(postgres_major)
    if [ ! -d "$installed" ]; then
        scripts/install-packages.sh server-source
        use_postgres_source
        mkdir -p "$CACHE"
        build_with_assertions "$installed"
    fi
    cp -r "$installed" "$SCRATCH/postgres"
    chmod -R a+rX "$SCRATCH/postgres"
    PG_CONFIG=$SCRATCH/postgres/bin/pg_config
}
