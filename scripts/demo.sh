#!/usr/bin/env bash
# make demo: a dashboard's unchanged SQL beside its exact answers, on a throwaway server.
source "$(dirname "$0")/common.sh"

# Runs a query twice with approximation $1, and prints the second run's rows and time. Each query is sent by
# the client, since SQL inside a function is never approximated.
run_timed() {
    psql -XqAt -v ON_ERROR_STOP=1 -c "SELECT kde_approximate($1) IS NULL" -c "$2" -c '\echo --' -c '\timing on' -c "$2" |
        sed '1,/^--$/d'
}

# The last column of each row is compared.
compare() {
    paste <(echo "$2") <(echo "$3") | awk -F '\t' -v title="$1" '
        function last(row, fields) { return fields[split(row, fields, "|")] }
        /^Time:/ { split($1, fast, " "); split($2, slow, " "); next }
        { rows++ }
        last($2) + 0 != 0 { error = last($1) / last($2) - 1; if (error * error > worst * worst) worst = error }
        END { printf "%-28s %5d %9.2f %9.1f %11.3f%%\n", title, rows, fast[2], slow[2], 100 * sqrt(worst * worst) }'
}

show_dashboard() {
    printf '%-28s %5s %9s %9s %12s\n' chart rows ms 'exact ms' 'worst error'
    while read -r title && read -r query; do
        approximate=$(run_timed true "$query")
        compare "${title#-- }" "$approximate" "$(run_timed false "$query")"
    done <demo/dashboard.sql
}

scripts/install-packages.sh build
echo "Building kdeaqp and loading the flights..."
install_privately
start_server
export PGOPTIONS='-c timezone=America/New_York'
psql -Xq -v ON_ERROR_STOP=1 -f demo/nyc.sql
for table in nyc nyc_airlines nyc_airports nyc_planes; do
    xz -dc "demo/$table.csv.xz" | psql -Xq -c "COPY $table FROM STDIN CSV HEADER" -c "VACUUM ANALYZE $table"
done
show=(psql -Xq -v ON_ERROR_STOP=1 -P pager=off -P footer=off)
"${show[@]}" -f demo/build.sql
echo "== The unchanged SQL of demo/dashboard.sql, with kde_approximate(true) and without (times include planning)"
show_dashboard
"${show[@]}" -f demo/demo.sql
