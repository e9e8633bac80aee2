#!/usr/bin/env bash
# make deb: a Debian package in build/, for the PostgreSQL that PG_CONFIG names.
source "$(dirname "$0")/common.sh"

scripts/install-packages.sh build package
make_scratch
major=$(make_variable MAJORVERSION)
package=postgresql-$major-kdeaqp
root=$SCRATCH/debian/$package
make -s -j"$JOBS" install PG_CONFIG="$PG_CONFIG" DESTDIR="$root"
library=$root$("$PG_CONFIG" --pkglibdir)/kdeaqp.so
strip --strip-unneeded "$library"
install -D -m 644 LICENSE "$root/usr/share/doc/$package/copyright"
cp -r README.md CHANGELOG.md docs "$root/usr/share/doc/$package"

touch "$SCRATCH/debian/control"
libraries=$(cd "$SCRATCH" && dpkg-shlibdeps -O --warnings=0 "$library")
mkdir "$root/DEBIAN"
cat >"$root/DEBIAN/control" <<END
Package: $package
Version: $(release_version)
Architecture: $(dpkg --print-architecture)
Maintainer: ${DEBFULLNAME:-The kdeaqp project} <${DEBEMAIL:-kdeaqp@localhost}>
Section: database
Priority: optional
Depends: postgresql-$major, liblapacke, ${libraries#*=}
Description: approximate COUNT, SUM and AVG over ranges for PostgreSQL
 Answers range aggregates from small kernel density synopses, with error bars.
END
mkdir -p build
chmod -R go=rX "$root"
dpkg-deb --root-owner-group --build "$root" build
