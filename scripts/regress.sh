#!/usr/bin/env bash
# Builds this tree against PG_CONFIG, and runs pg_regress on a throwaway server.
source "$(dirname "$0")/common.sh"

install_privately
start_server
run_pg_regress .
