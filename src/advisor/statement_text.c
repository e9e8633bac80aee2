#include "advisor/statement_text.h"

#include "parser/analyze.h"
#include "parser/parser.h"
#include "parser/scanner.h"
#include "rewrite/rewriteHandler.h"
#include "utils/formatting.h"

#include "pg/sql_values.h"

/*
 * pg_stat_statements puts $n for every constant, also where SQL has no room for a parameter or cannot tell
 * its type. There a constant of the right kind is put back. Any will do, since only the columns and their
 * roles matter.
 */
static const struct {
    const char *before, *constant;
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

/*
 * An expression in GROUP BY must equal its copy in the select list, so parameters that follow the same two
 * tokens become one. `recent` has the last three, in lower case, each after a space.
 */
static const char *replacement(const char *const *recent, const char *parameter, List **contexts,
                               List **parameters)
{
    char *two = psprintf(" %s %s", recent[1], recent[2]), *three = psprintf(" %s%s", recent[0], two);

    for (size_t i = 0; i < lengthof(stand_ins); i++) {
        size_t length = strlen(stand_ins[i].before);
        if (strlen(three) >= length && strcmp(three + strlen(three) - length, stand_ins[i].before) == 0)
            return stand_ins[i].constant;
    }
    if (strcmp(recent[1], "$") == 0 || strcmp(two, " in (") == 0 || strcmp(recent[2], "and") == 0)
        return parameter;
    for (int i = 0; i < list_length(*contexts); i++)
        if (strcmp(list_nth(*contexts, i), two) == 0)
            return list_nth(*parameters, i);
    *contexts = lappend(*contexts, two);
    *parameters = lappend(*parameters, (void *)parameter);
    return parameter;
}

/* Comments and white space come between the scanner's tokens, and are copied as they are. */
static char *restore_constants(const char *text, bool *has_parameters)
{
    const char *recent[3] = {"", "", ""};
    List *contexts = NIL, *parameters = NIL;
    core_yy_extra_type state;
    core_yyscan_t scanner = scanner_init(text, &state, &ScanKeywords, ScanKeywordTokens);
    core_YYSTYPE value;
    StringInfoData restored;
    int start, copied = 0;

    state.escape_string_warning = false; /* the parser gives it */
    initStringInfo(&restored);
    while (core_yylex(&value, &start, scanner) != 0) {
        /* The scanner ends the token that it has just read with a zero byte. */
        const char *token = pstrdup(state.scanbuf + start);
        bool is_parameter = token[0] == '$' && isdigit((unsigned char)token[1]);
        if (is_parameter) {
            appendBinaryStringInfo(&restored, text + copied, start - copied);
            appendStringInfoString(&restored, replacement(recent, token, &contexts, &parameters));
            copied = start + (int)strlen(token);
            *has_parameters = true;
        }
        recent[0] = recent[1];
        recent[1] = recent[2];
        recent[2] = is_parameter ? "$" : asc_tolower(token, strlen(token));
    }
    scanner_finish(scanner);
    appendStringInfoString(&restored, text + copied);
    return restored.data;
}

PlannedStmt *plan_text(const char *text, Planning *planning, bool *has_parameters)
{
    Oid *types = NULL;
    int count = 0;

    *has_parameters = false;
    char *restored = restore_constants(text, has_parameters);
    List *statements = raw_parser(restored, RAW_PARSE_DEFAULT);
    planning->obstacle = "only a single SELECT can be served";
    if (list_length(statements) != 1 || !IsA(linitial_node(RawStmt, statements)->stmt, SelectStmt))
        return NULL;
    Query *query = analyse_with_parameters(linitial(statements), restored, &types, &count);
    List *rewritten = query->commandType == CMD_SELECT ? QueryRewrite(query) : NIL;
    return list_length(rewritten) == 1 ? plan_as_client(linitial(rewritten), restored, planning) : NULL;
}
