#!/usr/bin/env bash
# make test-packages: the archive, the Debian package and a clone each install and answer a first query.
source "$(dirname "$0")/common.sh"

first_query() {
    start_server
    load_flights
    psql -Xq -v ON_ERROR_STOP=1 -c 'CREATE EXTENSION kdeaqp' -c "SELECT kde_build('flights', 'delay')" >/dev/null
    [ "$(psql -XAtc 'SELECT approx_count(delay, 0, 15) FROM flights')" = "$(psql -XAtc 'SELECT count(*) FROM flights WHERE delay BETWEEN 0 AND 15')" ]
    echo "ok: $1"
}

scripts/dist.sh
scripts/deb.sh
for source in archive package clone; do
    (
        make_scratch
        copy_postgres "$SCRATCH/root"
        case $source in
        archive) unzip -q "build/kdeaqp-$(release_version).zip" -d "$SCRATCH" ;;
        clone) git clone -q "file://$PWD" "$SCRATCH/kdeaqp-$(release_version)" ;;
        package) dpkg-deb -x build/postgresql-*-kdeaqp_"$(release_version)"_*.deb "$STAGE" ;;
        esac
        [ $source = package ] || make -s -j"$JOBS" -C "$SCRATCH/kdeaqp-$(release_version)" install PG_CONFIG="$PG_CONFIG" DESTDIR="$STAGE"
        chmod -R a+rX "$STAGE"
        first_query $source
    )
done
