#!/bin/sh
# Prints the approx_ functions as plain statements. Each has one form for each type in which SQL compares a column
# with its bounds. Typed forms, unlike "any", let a client send a parameter without naming its type.
set -euf
NUMBERS='bigint numeric float8'
TIMES='date timestamp timestamptz'
STEP='IMMUTABLE PARALLEL SAFE SUPPORT @extschema@.kde_support'
PART='internal: part of the approx_ aggregates when they scan'
RANGED='from a synopsis where one serves; three arguments are a column and its range'

# name, arguments, result, C symbol, options, comment
c_function() {
    echo "CREATE FUNCTION @extschema@.$1($2) RETURNS $3 AS 'MODULE_PATHNAME', '$4' LANGUAGE C $5;"
    echo "COMMENT ON FUNCTION @extschema@.$1($2) IS '$6';"
}

# name, arguments, definition, comment
aggregate() {
    echo "CREATE AGGREGATE @extschema@.$1($2) ($3, PARALLEL = SAFE);"
    echo "COMMENT ON AGGREGATE @extschema@.$1($2) IS '$4';"
}

# the aggregate's arguments, and those of its step
count() {
    c_function kde_count_step "$2" bigint kde_count_step "$STEP" "$PART"
    aggregate approx_count "$1" 'SFUNC = @extschema@.kde_count_step, STYPE = bigint, INITCOND = 0, COMBINEFUNC = int8pl' \
        "count, $RANGED"
}

# sum or avg, type, type of the state, the rest of the definition. Prints the forms without and with a range.
sum_or_avg() {
    for arguments in "$2" "$2, $2, $2"; do
        c_function "kde_$1_step" "$3, $arguments" "$3" kde_sum_step "$STEP" "$PART"
        aggregate "approx_$1" "$arguments" "SFUNC = @extschema@.kde_$1_step, STYPE = $3, $4" "$1, $RANGED"
    done
}

# type, and the prefix of PostgreSQL's own functions for the state of an average of that type
sum_and_avg_with_internal_state() {
    parallel="COMBINEFUNC = $2_combine, SERIALFUNC = $2_serialize, DESERIALFUNC = $2_deserialize"
    for kind in sum avg; do
        final=kde_$1_$kind
        c_function "$final" internal float8 "$final" 'IMMUTABLE PARALLEL SAFE' "$PART"
        sum_or_avg "$kind" "$1" internal "FINALFUNC = @extschema@.$final, $parallel"
    done
}

# type, type of the fractions, result, final function
quantile() {
    c_function kde_quantile_step "internal, $1, $2" internal kde_quantile_step "$STEP" "$PART"
    c_function "$4" internal "$3" kde_quantile_result 'IMMUTABLE STRICT PARALLEL SAFE' "$PART"
    aggregate approx_quantile "$1, $2" \
        "SFUNC = @extschema@.kde_quantile_step, STYPE = internal, FINALFUNC = @extschema@.$4" \
        'one quantile or an array of them, from a synopsis where one serves'
}

# count, sum or avg, and its result. Prints the functions that take a column's name, with and without its table.
by_name() {
    for type in $NUMBERS $TIMES text; do
        for names in 'tbl regclass, col text' 'col text'; do
            c_function "approx_$1" "$names, low $type, high $type" "$2" "kde_$1_by_name" \
                'STABLE PARALLEL RESTRICTED COST 100' "$1 of a named column over a range, from its synopsis"
        done
    done
}

cat <<'SQL'

-- Aggregates: approx_count, approx_sum, approx_avg and approx_quantile. Each follows the internal functions it needs.

CREATE FUNCTION @extschema@.kde_support(internal) RETURNS internal AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
COMMENT ON FUNCTION @extschema@.kde_support IS 'internal: loads the library while the planner costs an approx_ aggregate';

SQL

count '*' bigint
count '"any"' 'bigint, "any"'
for type in $NUMBERS $TIMES; do
    count "$type, $type, $type" "bigint, $type, $type, $type"
done

sum_and_avg_with_internal_state bigint int8_avg
sum_and_avg_with_internal_state numeric numeric_avg
sum_or_avg sum float8 float8 'COMBINEFUNC = float8pl'
sum_or_avg avg float8 'float8[]' "INITCOND = '{0,0,0}', COMBINEFUNC = float8_combine, FINALFUNC = float8_avg"

for type in $TIMES float8; do
    quantile "$type" float8 "$type" "kde_${type}_quantile"
    quantile "$type" 'float8[]' "${type}[]" "kde_${type}_quantiles"
done

by_name count bigint
by_name sum float8
by_name avg float8
