#include "query/request/refusal.h"

#include "pg/bridge.h"

Refusal *refuse(RefusalKind kind, const char *reason)
{
    Refusal *refusal = palloc(sizeof(Refusal));

    *refusal = (Refusal){.kind = kind, .reason = reason};
    return refusal;
}

Refusal *refuse_failed_expression(void)
{
    return refuse(REFUSAL_UNSUPPORTED, "an expression fails on some value in the synopsis's range");
}

const Refusal *refusal_of_status(KdeStatus status)
{
    if (status == KDE_TOO_COSTLY)
        return refuse(REFUSAL_TOO_WIDE, "estimating would cost too much beside the exact plan");
    check_status(status, "a synopsis");
    return NULL;
}

Refusal copy_refusal(const Refusal *refusal, MemoryContext memory)
{
    Refusal copy = *refusal;

    if (copy.reason != NULL)
        copy.reason = MemoryContextStrdup(memory, copy.reason);
    if (copy.hint != NULL)
        copy.hint = MemoryContextStrdup(memory, copy.hint);
    return copy;
}
