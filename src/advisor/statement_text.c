#include "advisor/statement_text.h"

#include "parser/analyze.h"
#include "parser/parser.h"
#include "parser/scanner.h"
#include "rewrite/rewriteHandler.h"
#include "utils/formatting.h"

/*
 * pg_stat_statements puts $n for every constant, also where SQL has no room for a parameter or cannot tell
 * its type. There a constant of the right kind is put back. Any will do, since only the columns and their
 * roles matter.
 */
static const struct {
    const char *before; /* tokens in lower case, each after a space */
    const char *constant;
} stand_ins[] = {{" interval", "'1 day'"},
                 {" timestamp", "'2000-01-01'"},
                 {" timestamptz", "'2000-01-01'"},
                 {" date", "'2000-01-01'"},
                 {" at time zone", "'UTC'"},
                 {" time zone", "'2000-01-01'"},
                 {" extract (", "day"},
                 {" then", "1"},
                 {" else", "1"},
                 {" sum (", "1"},
                 {" count (", "1"}};

/* The three tokens before the present one, in lower case. A parameter is kept as "$". */
typedef struct RecentTokens {
    const char *third_last, *second_last, *last;
} RecentTokens;

/* The first parameter that followed some two tokens. */
typedef struct SeenParameter {
    const char *before, *parameter;
} SeenParameter;

static bool ends_with(const char *text, const char *end)
{
    size_t length = strlen(text), end_length = strlen(end);

    return length >= end_length && strcmp(text + length - end_length, end) == 0;
}

/* NULL if a parameter can stay after these tokens. */
static const char *stand_in_after(RecentTokens recent)
{
    const char *before = psprintf(" %s %s %s", recent.third_last, recent.second_last, recent.last);

    for (size_t i = 0; i < lengthof(stand_ins); i++)
        if (ends_with(before, stand_ins[i].before))
            return stand_ins[i].constant;
    return NULL;
}

/* As in a list, or at the end of BETWEEN. There the same two tokens come before values of any column. */
static bool says_nothing_of_column(RecentTokens recent)
{
    bool opens_list = strcmp(recent.second_last, "in") == 0 && strcmp(recent.last, "(") == 0;

    return opens_list || strcmp(recent.second_last, "$") == 0 || strcmp(recent.last, "and") == 0;
}

/*
 * An expression in GROUP BY must equal its copy in the select list, so parameters that follow the same two
 * tokens become one. `*seen` has the SeenParameters.
 */
static const char *first_parameter_after(RecentTokens recent, const char *parameter, List **seen)
{
    const char *before = psprintf("%s %s", recent.second_last, recent.last);
    ListCell *cell;

    foreach (cell, *seen) {
        const SeenParameter *earlier = lfirst(cell);
        if (strcmp(earlier->before, before) == 0)
            return earlier->parameter;
    }

    SeenParameter *first = palloc(sizeof(SeenParameter));
    *first = (SeenParameter){.before = before, .parameter = parameter};
    *seen = lappend(*seen, first);
    return parameter;
}

static const char *replace_parameter(RecentTokens recent, const char *parameter, List **seen)
{
    const char *stand_in = stand_in_after(recent);

    if (stand_in != NULL)
        return stand_in;
    if (says_nothing_of_column(recent))
        return parameter;
    return first_parameter_after(recent, parameter, seen);
}

/* Comments and white space come between the scanner's tokens, and are copied as they are. */
static char *restore_constants(const char *text, bool *has_parameters)
{
    RecentTokens recent = {"", "", ""};
    List *seen = NIL;
    core_yy_extra_type state;
    core_yyscan_t scanner = scanner_init(text, &state, &ScanKeywords, ScanKeywordTokens);
    core_YYSTYPE value;
    StringInfoData restored;
    int start, copied = 0;

    state.escape_string_warning = false; /* the parser gives it */
    initStringInfo(&restored);
    *has_parameters = false;

    while (core_yylex(&value, &start, scanner) != 0) {
        /* The scanner ends the token that it has just read with a zero byte. */
        const char *token = pstrdup(state.scanbuf + start);
        bool is_parameter = token[0] == '$' && isdigit((unsigned char)token[1]);
        if (is_parameter) {
            appendBinaryStringInfo(&restored, text + copied, start - copied);
            appendStringInfoString(&restored, replace_parameter(recent, token, &seen));
            copied = start + (int)strlen(token);
            *has_parameters = true;
        }
        recent.third_last = recent.second_last;
        recent.second_last = recent.last;
        recent.last = is_parameter ? "$" : asc_tolower(token, strlen(token));
    }

    scanner_finish(scanner);
    appendStringInfoString(&restored, text + copied);
    return restored.data;
}

/* NULL for anything but a single SELECT. */
static Query *parse_select(const char *text)
{
    List *statements = raw_parser(text, RAW_PARSE_DEFAULT);
    Oid *parameter_types = NULL;
    int parameter_count = 0;

    if (list_length(statements) != 1 || !IsA(linitial_node(RawStmt, statements)->stmt, SelectStmt))
        return NULL;
    Query *query = analyse_with_parameters(linitial(statements), text, &parameter_types, &parameter_count);
    if (query->commandType != CMD_SELECT)
        return NULL;
    List *rewritten = QueryRewrite(query);
    return list_length(rewritten) == 1 ? linitial(rewritten) : NULL;
}

PlannedStmt *plan_text(const char *text, Planning *planning, bool *has_parameters)
{
    char *restored = restore_constants(text, has_parameters);
    Query *query = parse_select(restored);

    if (query == NULL) {
        planning->obstacle = "only a single SELECT can be served";
        return NULL;
    }
    return plan_as_client(query, restored, planning);
}
