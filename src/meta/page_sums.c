/* Checksums for the pages of the database file, which SQLite does not have. This is its ordinary
 * VFS with two methods changed: the last bytes of each page, which SQLite is told to leave unused,
 * are filled on the way to the file and checked on the way back. */
#include "database.h"

#include "corefs/bytes.h"

enum {
    SUM_AT = PAGE_BYTES - PAGE_SUM_BYTES,
};

/* Follows the ordinary VFS's own state for a file. */
struct summed_methods {
    sqlite3_io_methods summed; /* first, so that the file's pointer to it finds the rest */
    const sqlite3_io_methods *plain;
};

static sqlite3_vfs *plain_vfs;
static sqlite3_vfs summed_vfs;

static const sqlite3_io_methods *plain_methods(const sqlite3_file *file)
{
    return ((const struct summed_methods *)file->pMethods)->plain;
}

static uint32_t page_sum(const uint8_t *page, sqlite3_int64 offset)
{
    uint8_t place[8];
    put_u64(place, (uint64_t)offset);
    return checksum(checksum(0, place, sizeof place), page, SUM_AT);
}

static int read_page(sqlite3_file *file, void *data, int length, sqlite3_int64 offset)
{
    const uint8_t *page = data;
    const int result = plain_methods(file)->xRead(file, data, length, offset);
    if (result == SQLITE_OK && length == PAGE_BYTES &&
        get_u32(page + SUM_AT) != page_sum(page, offset))
        return SQLITE_IOERR_DATA;
    return result;
}

static int write_page(sqlite3_file *file, const void *data, int length, sqlite3_int64 offset)
{
    if (length != PAGE_BYTES)
        return SQLITE_IOERR_WRITE;
    uint8_t page[PAGE_BYTES];
    memcpy(page, data, SUM_AT);
    put_u32(page + SUM_AT, page_sum(page, offset));
    return plain_methods(file)->xWrite(file, page, length, offset);
}

static int open_file(sqlite3_vfs *vfs, const char *name, sqlite3_file *file, int flags, int *got)
{
    (void)vfs;
    const int result = plain_vfs->xOpen(plain_vfs, name, file, flags, got);
    if (result == SQLITE_OK && (flags & SQLITE_OPEN_MAIN_DB)) {
        struct summed_methods *methods = (void *)((char *)file + plain_vfs->szOsFile);
        *methods = (struct summed_methods){*file->pMethods, file->pMethods};
        methods->summed.xRead = read_page;
        methods->summed.xWrite = write_page;
        file->pMethods = &methods->summed;
    }
    return result;
}

static void register_vfs(void)
{
    /* Counting allocations takes a global lock for each. This is refused, harmlessly, in a process
     * that has used SQLite already. */
    (void)sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
    plain_vfs = sqlite3_vfs_find(NULL);
    summed_vfs = *plain_vfs;
    summed_vfs.zName = "corefs";
    summed_vfs.szOsFile += (int)sizeof(struct summed_methods);
    summed_vfs.xOpen = open_file;
    sqlite3_vfs_register(&summed_vfs, 0);
}

const char *page_sums_vfs(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, register_vfs);
    return summed_vfs.zName;
}
