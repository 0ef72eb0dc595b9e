/* Encodes and parses requests. A request is a fixed list of fields, each ended by a NUL, so that
 * names need no quoting. */
#include "request.h"

#include <errno.h>
#include <string.h>

/* Its number changes with the fields below and with the messages of wire.h. */
static const char PROTOCOL[] = "corefs-control 1";

enum field {
    FIELD_PROTOCOL,
    FIELD_OPERATION,
    FIELD_FLAGS,
    FIELD_SCHEDULER,
    FIELD_PATH,
    FIELD_BACKEND,
    FIELD_DIRECTORY,
    FIELD_DOMAIN,
    FIELDS,
};

static const struct {
    const char *name;
    unsigned traits;
} KINDS[OPERATIONS] = {
    [OP_MOUNTPOINT] = {"mountpoint", 0},
    [OP_STATUS] = {"status", GLANCE},
    [OP_METRICS] = {"metrics", GLANCE},
    [OP_MAP] = {"map", TAKES_PATH | FLUSHES | GLANCE},
    [OP_SETTLE] = {"settle", WRITES | FLUSHES},
    [OP_SCRUB] = {"scrub", WRITES | FLUSHES},
    [OP_ADD] = {"add", TAKES_DIRECTORY | WRITES | ONCE},
    [OP_REPLACE] = {"replace", TAKES_BACKEND | TAKES_DIRECTORY | WRITES | ONCE},
    [OP_REMOVE] = {"remove", TAKES_BACKEND | WRITES},
    [OP_OFFLINE] = {"offline", TAKES_BACKEND | WRITES},
    [OP_ONLINE] = {"online", TAKES_DIRECTORY | WRITES},
    [OP_DOMAIN] = {"domain", TAKES_BACKEND | WRITES},
    [OP_CHECK] = {"check", FLUSHES},
    [OP_REPAIR] = {"repair", WRITES | FLUSHES},
    [OP_EXTRACT] = {"extract", TAKES_DIRECTORY | FLUSHES | ONCE},
};

const char *operation_name(enum operation operation)
{
    return KINDS[operation].name;
}

bool operation_has(enum operation operation, enum trait trait)
{
    return KINDS[operation].traits & trait;
}

GString *request_encode(const struct request *request)
{
    g_autofree char *flags = g_strconcat(request->json ? "j" : "", request->quick ? "q" : "",
                                         request->at_boot ? "b" : "", NULL);
    const char *const fields[FIELDS] = {
        [FIELD_PROTOCOL] = PROTOCOL,
        [FIELD_OPERATION] = operation_name(request->operation),
        [FIELD_FLAGS] = flags,
        [FIELD_SCHEDULER] = scheduler_name(request->scheduler),
        [FIELD_PATH] = request->path,
        [FIELD_BACKEND] = request->backend,
        [FIELD_DIRECTORY] = request->directory,
        [FIELD_DOMAIN] = request->domain,
    };
    GString *bytes = g_string_new(NULL);
    for (size_t i = 0; i < FIELDS; i++)
        g_string_append_c(g_string_append(bytes, fields[i] ? fields[i] : ""), '\0');
    return bytes;
}

static bool split(const char *bytes, size_t length, const char *fields[FIELDS])
{
    size_t at = 0;
    for (size_t i = 0; i < FIELDS; i++) {
        if (at == length || !memchr(bytes + at, '\0', length - at))
            return false;
        fields[i] = bytes + at;
        at += strlen(fields[i]) + 1;
    }
    return at == length;
}

static const char *unless_empty(const char *field)
{
    return *field ? field : NULL;
}

static bool has_its_operands(const struct request *request)
{
    return operation_has(request->operation, TAKES_PATH) == (request->path != NULL) &&
           operation_has(request->operation, TAKES_BACKEND) == (request->backend != NULL) &&
           operation_has(request->operation, TAKES_DIRECTORY) == (request->directory != NULL) &&
           (!request->directory || g_path_is_absolute(request->directory));
}

int request_parse(const char *bytes, size_t length, struct request *request, struct error *err)
{
    if (length < sizeof PROTOCOL || memcmp(bytes, PROTOCOL, sizeof PROTOCOL) != 0)
        return error_set(err, -EPROTO,
                         "the daemon is corefs " COREFS_VERSION " and does not understand this "
                         "command; after an upgrade, unmount the pool and mount it again");
    const char *fields[FIELDS];
    if (!split(bytes, length, fields) || fields[FIELD_FLAGS][strspn(fields[FIELD_FLAGS], "jqb")])
        return error_set(err, -EBADMSG, "the request is malformed");

    struct request parsed = {
        .json = strchr(fields[FIELD_FLAGS], 'j'),
        .quick = strchr(fields[FIELD_FLAGS], 'q'),
        .at_boot = strchr(fields[FIELD_FLAGS], 'b'),
        .path = unless_empty(fields[FIELD_PATH]),
        .backend = unless_empty(fields[FIELD_BACKEND]),
        .directory = unless_empty(fields[FIELD_DIRECTORY]),
        .domain = unless_empty(fields[FIELD_DOMAIN]),
    };
    while (strcmp(operation_name(parsed.operation), fields[FIELD_OPERATION]) != 0)
        if (++parsed.operation == OPERATIONS)
            return error_set(err, -EBADMSG, "unknown request '%s'", fields[FIELD_OPERATION]);
    if (!has_its_operands(&parsed))
        return error_set(err, -EBADMSG, "the request '%s' has the wrong operands",
                         fields[FIELD_OPERATION]);
    const int rc = scheduler_parse(fields[FIELD_SCHEDULER], &parsed.scheduler, err);
    if (rc == 0)
        *request = parsed;
    return rc;
}

struct reply reply_new(void)
{
    return (struct reply){.output = g_string_new(NULL), .warnings = g_string_new(NULL)};
}

void reply_clear(struct reply *reply)
{
    reply->exit_code = 0;
    g_string_truncate(reply->output, 0);
    g_string_truncate(reply->warnings, 0);
}

void reply_release(struct reply *reply)
{
    g_string_free(reply->output, TRUE);
    g_string_free(reply->warnings, TRUE);
}
