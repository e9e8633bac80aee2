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

count '*' bigint
count '"any"' 'bigint, "any"'
for type in $NUMBERS $TIMES; do
    count "$type, $type, $type" "bigint, $type, $type, $type"
done

for kind in sum avg; do
    for type in $NUMBERS; do
        case $type.$kind in
        float8.sum) state=float8 rest='COMBINEFUNC = float8pl' ;;
        float8.avg) state='float8[]' rest="INITCOND = '{0,0,0}', COMBINEFUNC = float8_combine, FINALFUNC = float8_avg" ;;
        *)
            state=internal built_in=numeric_avg
            [ "$type" = numeric ] || built_in=int8_avg
            rest="FINALFUNC = @extschema@.kde_${type}_$kind, COMBINEFUNC = ${built_in}_combine"
            rest="$rest, SERIALFUNC = ${built_in}_serialize, DESERIALFUNC = ${built_in}_deserialize"
            c_function "kde_${type}_$kind" internal float8 "kde_${type}_$kind" 'IMMUTABLE PARALLEL SAFE' "$PART"
            ;;
        esac
        for arguments in "$type" "$type, $type, $type"; do
            c_function "kde_${kind}_step" "$state, $arguments" "$state" kde_sum_step "$STEP" "$PART"
            aggregate "approx_$kind" "$arguments" "SFUNC = @extschema@.kde_${kind}_step, STYPE = $state, $rest" "$kind, $RANGED"
        done
    done
done

for type in $TIMES float8; do
    for array in '' '[]'; do
        final=kde_${type}_quantile${array:+s}
        c_function kde_quantile_step "internal, $type, float8$array" internal kde_quantile_step "$STEP" "$PART"
        c_function "$final" internal "$type$array" kde_quantile_result 'IMMUTABLE STRICT PARALLEL SAFE' "$PART"
        aggregate approx_quantile "$type, float8$array" \
            "SFUNC = @extschema@.kde_quantile_step, STYPE = internal, FINALFUNC = @extschema@.$final" \
            'one quantile or an array of them, from a synopsis where one serves'
    done
done

for kind in count sum avg; do
    result=float8
    [ "$kind" != count ] || result=bigint
    for type in $NUMBERS $TIMES text; do
        for names in 'tbl regclass, col text' 'col text'; do
            c_function "approx_$kind" "$names, low $type, high $type" "$result" "kde_${kind}_by_name" \
                'STABLE PARALLEL RESTRICTED COST 100' "$kind of a named column over a range, from its synopsis"
        done
    done
done
