/* Finds out what the backends' metadata files hold. */
#include "copies.h"

void survey_take(struct survey *survey, struct fleet *fleet, struct uuid pool)
{
    *survey = (struct survey){.fleet = fleet, .pool = pool};
    EACH_BACKEND(id)
        if (backend_is_readable(fleet_health(fleet, id).state))
            survey->files[id] = io_list(fleet, id, FILE_LOG);
}

void survey_release(struct survey *survey)
{
    EACH_BACKEND(id)
        g_clear_pointer(&survey->files[id], g_array_unref);
}

static guint count_files(const struct survey *survey, backend_id id)
{
    return survey->files[id] ? survey->files[id]->len : 0;
}

static struct file_entry file_at(const struct survey *survey, backend_id id, guint index)
{
    return g_array_index(survey->files[id], struct file_entry, index);
}

struct reader survey_open(const struct survey *survey, backend_id id, struct file_name name)
{
    struct reader reader = {
        .fleet = survey->fleet, .pool = survey->pool, .backend = id, .file.name = name};
    for (guint i = 0; i < count_files(survey, id); i++) {
        const struct file_entry file = file_at(survey, id, i);
        if (file.name.kind == name.kind && file.name.serial == name.serial)
            reader.file = file;
    }
    return reader;
}

static void read_log_file(const struct survey *survey, backend_id id, struct file_name name,
                          GArray *found)
{
    if (name.kind != FILE_LOG)
        return;
    AUTO(reader_release) struct reader reader = survey_open(survey, id, name);
    struct found_record next = {.backend = id, .file = name.serial};
    for (; reader_find(&reader, &next.offset, &next.record); next.offset += next.record.size)
        if (next.record.kind == RECORD_COMMIT || next.record.kind == RECORD_NOTE)
            g_array_append_val(found, next);
}

void survey_log(const struct survey *survey, backend_id id, uint64_t after, GArray *found)
{
    for (guint i = 0; i < count_files(survey, id); i++)
        if (file_at(survey, id, i).name.serial > after)
            read_log_file(survey, id, file_at(survey, id, i).name, found);
}

bool survey_tail(const struct survey *survey, backend_id id, struct found_record *tail)
{
    g_autoptr(GArray) found = g_array_new(FALSE, FALSE, sizeof(struct found_record));
    for (guint i = count_files(survey, id); i > 0 && found->len == 0; i--)
        read_log_file(survey, id, file_at(survey, id, i - 1).name, found);
    if (found->len > 0)
        *tail = g_array_index(found, struct found_record, found->len - 1);
    return found->len > 0;
}

GBytes *survey_changes(const struct survey *survey, const struct found_record *found)
{
    AUTO(reader_release)
    struct reader reader =
        survey_open(survey, found->backend, (struct file_name){FILE_LOG, found->file});
    reader.file.size = MIN(reader.file.size, found->offset + found->record.size);
    struct record record;
    const uint8_t *bytes = reader_get(&reader, found->offset, &record);
    return bytes && commit_same(record.id, found->record.id) ? record_changes(&record, bytes)
                                                             : NULL;
}

GBytes *survey_snapshot_part(const struct survey *survey, const struct backend_set *from,
                             uint64_t file, uint64_t offset, struct record *record)
{
    GBytes *changes = NULL;
    for (backend_id id = 0; id < BACKEND_SLOTS && !changes; id++) {
        if (!backend_set_has(from, id))
            continue;
        AUTO(reader_release)
        struct reader reader = survey_open(survey, id, (struct file_name){FILE_SNAPSHOT, file});
        const uint8_t *bytes = reader_get(&reader, offset, record);
        if (bytes && record->base == file && record->base_bytes == offset &&
            (record->kind == RECORD_PART || record->kind == RECORD_END))
            changes = record_changes(record, bytes);
    }
    return changes;
}
