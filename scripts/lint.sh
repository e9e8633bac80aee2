#!/usr/bin/env bash
# make lint: formatters, linters and type checks.
source "$(dirname "$0")/common.sh"

scripts/install-packages.sh build test
use_python_tools
echo "== Formatters and linters"
mapfile -t sources < <(find src tests bench -name '*.[ch]' -o -name '*.cu' -o -name '*.cpp' | sort)
clang-format --dry-run -Werror "${sources[@]}"
shellcheck -x -P scripts scripts/*.sh sql/*.sh .ci/run
python3 scripts/check_includes.py src
ruff format -q --check .
ruff check -q .
mypy --no-error-summary scripts bench

# Files for another processor, or for a toolkit that is absent, cannot be parsed here.
flags=(-Isrc -Itests/unit -isystem "$("$PG_CONFIG" --includedir-server)" -D_GNU_SOURCE -fopenmp
    -DCONTENT=CONTENT_TREE -DEMULATED '-DKDE_FAT_BINARY=""')
# The analyzer's default depth takes ten minutes on two cores.
flags+=(-Xclang -analyzer-config -Xclang max-nodes=12000)
skipped='/simd/(avx|sse2)'
if [ "$(uname -m)" = x86_64 ]; then
    skipped='/simd/neon'
    flags+=(-mavx512f -mfma)
fi
if [ "$(make_variable CUDA)" = yes ]; then
    flags+=(-isystem "$(make_variable CUDA_INCLUDE)")
else
    skipped+='|src/gpu/(cuda|driver)|tests/gpu/'
fi
printf '%s\n' "${sources[@]}" | grep -E '\.(c|cpp)$' | grep -vE "$skipped" |
    xargs -P "$JOBS" -I{} clang-tidy --quiet {} -- "${flags[@]}" 2> >(grep -v 'warnings\? generated' >&2)
