#include "pg/attempt.h"

#include "access/xact.h"
#include "utils/resowner.h"

static ErrorData *take_error(MemoryContext memory)
{
    MemoryContextSwitchTo(memory);
    ErrorData *error = CopyErrorData();
    FlushErrorState();
    return error;
}

static ErrorData *catch_any_error(void (*work)(void *), void *argument)
{
    MemoryContext caller = CurrentMemoryContext;
    ResourceOwner owner = CurrentResourceOwner;
    ErrorData *volatile error = NULL;

    BeginInternalSubTransaction(NULL);
    MemoryContextSwitchTo(caller);
    PG_TRY();
    {
        work(argument);
        ReleaseCurrentSubTransaction();
    }
    PG_CATCH();
    {
        error = take_error(caller);
        RollbackAndReleaseCurrentSubTransaction();
    }
    PG_END_TRY();
    MemoryContextSwitchTo(caller);
    CurrentResourceOwner = owner;
    return error;
}

static ErrorData *unless_cancelled(ErrorData *error)
{
    if (error != NULL && error->sqlerrcode == ERRCODE_QUERY_CANCELED)
        ReThrowError(error);
    return error;
}

ErrorData *attempt(void (*work)(void *), void *argument)
{
    return unless_cancelled(catch_any_error(work, argument));
}

/* The server asserts that a rolled back subtransaction's parent is not ending, so another goes between. */
ErrorData *attempt_while_committing(void (*work)(void *), void *argument)
{
    MemoryContext caller = CurrentMemoryContext;
    ResourceOwner owner = CurrentResourceOwner;

    BeginInternalSubTransaction(NULL);
    MemoryContextSwitchTo(caller);
    ErrorData *error = catch_any_error(work, argument);
    ReleaseCurrentSubTransaction();

    MemoryContextSwitchTo(caller);
    CurrentResourceOwner = owner;
    return unless_cancelled(error);
}

static bool is_about_a_value(int sqlerrcode)
{
    int category = ERRCODE_TO_CATEGORY(sqlerrcode);

    return category == ERRCODE_DATA_EXCEPTION || category == ERRCODE_FEATURE_NOT_SUPPORTED;
}

ErrorData *attempt_arithmetic(void (*work)(void *), void *argument, const volatile bool *harmless)
{
    MemoryContext caller = CurrentMemoryContext;
    ErrorData *volatile error = NULL;

    PG_TRY();
    {
        work(argument);
    }
    PG_CATCH();
    {
        if (!*harmless || !is_about_a_value(geterrcode()))
            PG_RE_THROW();
        error = take_error(caller);
    }
    PG_END_TRY();
    return error;
}

bool is_passing_error(const ErrorData *error)
{
    int category = ERRCODE_TO_CATEGORY(error->sqlerrcode);

    return category == ERRCODE_INSUFFICIENT_RESOURCES || category == ERRCODE_TRANSACTION_ROLLBACK ||
           category == ERRCODE_OPERATOR_INTERVENTION || category == ERRCODE_SYSTEM_ERROR ||
           error->sqlerrcode == ERRCODE_LOCK_NOT_AVAILABLE;
}
