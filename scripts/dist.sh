#!/usr/bin/env bash
# make dist: the committed tree as a PGXN archive in build/.
source "$(dirname "$0")/common.sh"

name=kdeaqp-$(release_version)
mkdir -p build
git archive --format zip --prefix "$name/" -o "build/$name.zip" HEAD
echo "build/$name.zip"
