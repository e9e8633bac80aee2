#!/bin/sh
# Prints the part for unchanged SQL: kde_approximate, and what a served statement is made of. That is a type for
# estimates, its order, and the functions that the planner puts into the statement. Those take a first argument of type
# internal, so SQL cannot call them. Any role may run them.
set -euf
ESTIMATE=kdeaqp_catalog.estimate
PART='internal: part of a served statement'

# name, arguments, result, options
c_function() {
    echo "CREATE FUNCTION kdeaqp_catalog.$1($2) RETURNS $3 AS 'MODULE_PATHNAME', 'kde_$1' LANGUAGE C $4;"
    echo "GRANT EXECUTE ON FUNCTION kdeaqp_catalog.$1($2) TO PUBLIC;"
    echo "COMMENT ON FUNCTION kdeaqp_catalog.$1($2) IS '$PART';"
}

# name, result, options. The planner says what an internal result really is.
operation() {
    c_function "$1" 'internal, VARIADIC "any"' "$2" "PARALLEL RESTRICTED $3"
}

# name, options
aggregate() {
    signature="kdeaqp_catalog.$1(internal, VARIADIC \"any\")"
    echo "CREATE AGGREGATE $signature (STYPE = internal, PARALLEL = RESTRICTED, $2);"
    echo "GRANT EXECUTE ON FUNCTION $signature TO PUBLIC;"
    echo "COMMENT ON AGGREGATE $signature IS '$PART';"
}

# name, symbol, further options
comparison() {
    c_function "$1" "$ESTIMATE, $ESTIMATE" bool 'IMMUTABLE STRICT PARALLEL RESTRICTED'
    echo "CREATE OPERATOR kdeaqp_catalog.$2 (LEFTARG = $ESTIMATE, RIGHTARG = $ESTIMATE,"
    echo "    FUNCTION = kdeaqp_catalog.$1${3:+, $3});"
    echo "COMMENT ON OPERATOR kdeaqp_catalog.$2 ($ESTIMATE, $ESTIMATE) IS '$PART';"
}

cat <<'SQL'

-- Unchanged SQL: letting synopses answer plain aggregates.

CREATE FUNCTION @extschema@.kde_approximate(enabled bool DEFAULT true, max_error float8 DEFAULT NULL) RETURNS bool
    AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION @extschema@.kde_approximate IS 'lets synopses answer unchanged SQL on this connection';

-- Internal: what a served statement is made of.

-- BEGIN new in 1.2
SQL

# The type.
echo "CREATE TYPE $ESTIMATE;"
c_function estimate_in cstring $ESTIMATE 'IMMUTABLE STRICT PARALLEL SAFE'
c_function estimate_out $ESTIMATE cstring 'IMMUTABLE STRICT PARALLEL SAFE'
echo "CREATE TYPE $ESTIMATE (INPUT = ${ESTIMATE}_in, OUTPUT = ${ESTIMATE}_out, ALIGNMENT = double, STORAGE = plain);"
echo "COMMENT ON TYPE $ESTIMATE IS 'internal: a number with its intervals, inside a served statement';"

# Its order.
comparison estimate_lt '<'
comparison estimate_le '<='
comparison estimate_eq '=' MERGES
comparison estimate_ge '>='
comparison estimate_gt '>'
c_function estimate_cmp "$ESTIMATE, $ESTIMATE" int 'IMMUTABLE STRICT PARALLEL RESTRICTED'
echo "CREATE OPERATOR CLASS ${ESTIMATE}_ops DEFAULT FOR TYPE $ESTIMATE USING btree AS
    OPERATOR 1 kdeaqp_catalog.<, OPERATOR 2 kdeaqp_catalog.<=, OPERATOR 3 kdeaqp_catalog.=,
    OPERATOR 4 kdeaqp_catalog.>=, OPERATOR 5 kdeaqp_catalog.>, FUNCTION 1 ${ESTIMATE}_cmp($ESTIMATE, $ESTIMATE);"
echo "COMMENT ON OPERATOR CLASS ${ESTIMATE}_ops USING btree IS '$PART';"
echo "COMMENT ON OPERATOR FAMILY ${ESTIMATE}_ops USING btree IS '$PART';"

# The functions in expressions.
operation as_estimate $ESTIMATE 'IMMUTABLE STRICT'
# As a function in FROM, it gives the call's own type only if it is polymorphic.
c_function exact_value 'internal, anyelement' anyelement 'PARALLEL RESTRICTED IMMUTABLE STRICT'
operation estimate_value internal 'IMMUTABLE STRICT'
operation estimate_apply $ESTIMATE 'IMMUTABLE STRICT'
operation estimate_coalesce $ESTIMATE IMMUTABLE
operation estimate_extreme $ESTIMATE IMMUTABLE
operation estimate_nullif $ESTIMATE IMMUTABLE
operation estimate_compare bool 'IMMUTABLE STRICT'
operation estimate_in_list bool IMMUTABLE
operation estimate_distinct bool IMMUTABLE
operation sort_key $ESTIMATE 'IMMUTABLE STRICT'
operation presence int 'IMMUTABLE STRICT'
# Its cost puts it after the statement's own conditions, which may drop the row.
operation require_present bool 'IMMUTABLE STRICT COST 9'
operation check_row bool VOLATILE
c_function subplan_support internal internal 'IMMUTABLE STRICT'
operation subplan internal 'STABLE SUPPORT kdeaqp_catalog.subplan_support'

# The aggregates.
for step in combine_step total_add total_remove; do
    c_function $step 'internal, internal, VARIADIC "any"' internal 'IMMUTABLE PARALLEL RESTRICTED'
done
c_function combine_result internal internal 'IMMUTABLE PARALLEL RESTRICTED'
c_function total_result internal $ESTIMATE 'IMMUTABLE PARALLEL RESTRICTED'
aggregate combine 'SSPACE = 400, SFUNC = kdeaqp_catalog.combine_step, FINALFUNC = kdeaqp_catalog.combine_result'
aggregate total 'SSPACE = 800, SFUNC = kdeaqp_catalog.total_add, FINALFUNC = kdeaqp_catalog.total_result,
    MSTYPE = internal, MSFUNC = kdeaqp_catalog.total_add, MINVFUNC = kdeaqp_catalog.total_remove,
    MFINALFUNC = kdeaqp_catalog.total_result'

echo '-- END new in 1.2'
