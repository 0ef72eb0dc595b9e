/* The tables; corefs-format(5) says what each column means.
 *
 * A changeset keeps no order between tables, so there are no triggers, no foreign keys and no
 * unique indexes beside the primary keys, which every logged table must declare. */
#include "database.h"

const char database_schema[] =
    "CREATE TABLE head(id INTEGER PRIMARY KEY, serial, token, excused);"
    "INSERT INTO head VALUES(1, 0, 0, 0);"
    "CREATE TABLE pool(id INTEGER PRIMARY KEY, version, uuid, n, k, t, block_size,"
    "  shared_devices);"
    "CREATE TABLE counters(id INTEGER PRIMARY KEY, value);"
    "CREATE TABLE backends(id INTEGER PRIMARY KEY, uuid, role, offline, heir, position, domain,"
    "  path);"

    "CREATE TABLE inodes(id INTEGER PRIMARY KEY, parent, mode, uid, gid, links, device, size,"
    "  mapped, atime, atime_ns, mtime, mtime_ns, ctime, ctime_ns, target);"
    "CREATE INDEX inodes_orphaned ON inodes(id) WHERE links = 0;"
    "CREATE TABLE entries(directory INTEGER, name BLOB, inode INTEGER, cookie INTEGER,"
    "  PRIMARY KEY(directory, name)) WITHOUT ROWID;"
    "CREATE INDEX entries_in_order ON entries(directory, cookie, inode);"
    "CREATE INDEX entries_by_inode ON entries(inode);"
    "CREATE TABLE xattrs(inode INTEGER, name BLOB, value, PRIMARY KEY(inode, name)) WITHOUT ROWID;"

    "CREATE TABLE extents(inode INTEGER, start INTEGER, length INTEGER, row INTEGER, at INTEGER,"
    "  PRIMARY KEY(inode, start)) WITHOUT ROWID;"
    "CREATE INDEX extents_by_row ON extents(row, at);"
    "CREATE TABLE untidy(inode INTEGER PRIMARY KEY, start, stop);"

    "CREATE TABLE rows(id INTEGER PRIMARY KEY, n, k, block_length, length, file INTEGER,"
    "  directory INTEGER, class INTEGER, refs, grp INTEGER, shape INTEGER, worn, uneven,"
    "  places);"
    "CREATE INDEX rows_loose ON rows(class, directory, file) WHERE grp = 0 AND refs > 0;"
    "CREATE INDEX rows_by_group ON rows(grp) WHERE grp > 0;"
    "CREATE INDEX rows_by_shape ON rows(shape) WHERE shape > 0;"
    "CREATE INDEX rows_dead ON rows(id) WHERE refs = 0 AND length > 0;"
    "CREATE INDEX rows_worn ON rows(id) WHERE worn = 1;"
    "CREATE INDEX rows_uneven ON rows(id) WHERE uneven = 1;"
    "CREATE TABLE sums(id INTEGER PRIMARY KEY, sums);"
    "CREATE TABLE shapes(id INTEGER PRIMARY KEY, cells BLOB, uses);"
    "CREATE INDEX shapes_by_cells ON shapes(cells);"
    "CREATE TABLE segments(id INTEGER PRIMARY KEY, backend INTEGER, size, live);"
    "CREATE INDEX segments_by_backend ON segments(backend);"
    "CREATE INDEX segments_by_use ON segments(backend, live * 1024 / size) WHERE live < size;"
    "CREATE TABLE stretches(segment INTEGER, stretch INTEGER, PRIMARY KEY(segment, stretch))"
    "  WITHOUT ROWID;";

const char *const logged_tables[] = {
    "pool",   "counters", "backends", "inodes", "entries",  "xattrs",    "extents",
    "untidy", "rows",     "sums",     "shapes", "segments", "stretches", NULL,
};
