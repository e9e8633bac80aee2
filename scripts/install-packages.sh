#!/usr/bin/env bash
# Installs the Debian or Ubuntu packages that are missing for some purposes; elsewhere it names them.
#     scripts/install-packages.sh build|test|neighbours|server-source|sqlsmith|neon|package...
set -euo pipefail

install_missing() {
    local package missing=() root=()
    if ! command -v apt-get >/dev/null; then
        echo "This needs your system's equivalents of these Debian packages: $*" >&2
        return
    fi
    for package in "$@"; do
        [[ $(dpkg-query -W -f '${Status}' "$package" 2>/dev/null) == *"ok installed" ]] || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    echo "Installing: ${missing[*]}"
    if [ "$(id -u)" != 0 ]; then
        command -v sudo >/dev/null || { echo "As root, run: apt-get install ${missing[*]}" >&2 && exit 1; }
        root=(sudo)
    fi
    "${root[@]}" apt-get update -qq
    "${root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "${missing[@]}" >/dev/null
}

postgres_packages() {
    local config=${PG_CONFIG:-pg_config} version
    # A PostgreSQL that Debian did not package is complete as it is.
    if command -v "$config" >/dev/null && [[ $("$config" --bindir 2>/dev/null) != /usr/lib/postgresql/* ]] &&
        [ -x "$("$config" --bindir 2>/dev/null)/initdb" ]; then
        return
    fi
    version=$("$config" --version 2>/dev/null | sed -E 's/^[^0-9]*([0-9]+).*/\1/') || true
    if [ -n "$version" ]; then
        echo "postgresql-$version postgresql-server-dev-$version"
    else
        echo postgresql postgresql-server-dev-all
    fi
}

packages=()
for purpose in "$@"; do
    case $purpose in
    build) read -ra more <<<"gcc make libc6-dev liblapacke-dev libnlopt-dev xz-utils $(postgres_packages)" ;;
    test) more=(g++ clang clang-format clang-tidy libclang-rt-dev libomp-dev shellcheck python3-venv unzip) ;;
    neighbours) read -ra more <<<"pgbouncer $(postgres_packages | sed -En 's/^postgresql-([0-9]+) .*/postgresql-\1-cron postgresql-\1-repack/p')" ;;
    server-source) more=(bison flex bzip2 perl pkg-config libicu-dev zlib1g-dev) ;;
    sqlsmith) more=(sqlsmith) ;;
    neon) more=(gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user) ;;
    package) more=(dpkg-dev git zip unzip) ;;
    *) echo "unknown purpose: $purpose" >&2 && exit 1 ;;
    esac
    packages+=("${more[@]}")
done
install_missing "${packages[@]}"
