/* Writes changesets, in the encoding that SQLite documents and sqlite3changeset_apply reads. The
 * tables hold integers and blobs only. */
#pragma once

#include "database.h"

/* Adds the heading that goes before changes to a table. Returns SQLite's result. */
int changeset_add_heading(GByteArray *to, sqlite3 *db, const char *table);
/* How many columns a heading has, and whether one of them is part of the primary key. */
int heading_columns(const GByteArray *heading);
bool heading_is_key(const GByteArray *heading, int column);

/* Starts one change: SQLITE_INSERT, SQLITE_UPDATE or SQLITE_DELETE. */
void changeset_add_change(GByteArray *to, int operation);
/* NULL stands for a value that an update leaves out. */
void changeset_add_value(GByteArray *to, sqlite3_value *value);
