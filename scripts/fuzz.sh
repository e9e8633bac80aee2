#!/usr/bin/env bash
# make fuzz: each decoder's fuzzer for FUZZ_SECONDS (600), or for FUZZ_RUNS seeded inputs.
source "$(dirname "$0")/common.sh"

scripts/install-packages.sh build test
build_programs fuzz fuzzers
contents=$(build_programs fuzz list-fuzzers)
limit=(-max_total_time="${FUZZ_SECONDS:-600}")
[ -z "${FUZZ_RUNS:-}" ] || limit=(-runs="$FUZZ_RUNS" -seed=1)
make_scratch
declare -A running
for content in $contents; do
    mkdir "$SCRATCH/$content"
    "build/fuzz/fuzz-$content" "${limit[@]}" -timeout=60 -artifact_prefix=build/fuzz/ "$SCRATCH/$content" 2>"build/fuzz/$content.log" &
    running[$content]=$!
done
status=0
for content in "${!running[@]}"; do
    if wait "${running[$content]}"; then
        echo "$content: $(tail -n 1 "build/fuzz/$content.log")"
    else
        tail -n 40 "build/fuzz/$content.log"
        status=1
    fi
done
exit $status
