/* The checks of the database that SQL alone cannot make. */
#pragma once

#include "database.h"

enum block_fault {
    FAULT_ROW,
    FAULT_COLUMN,
    FAULT_OUTSIDE,
    FAULT_UNLISTED,
    FAULT_LIVE,
    BLOCK_FAULTS,
};

/* Adds to the count of each kind of fault. Returns SQLite's result. */
int verify_blocks(sqlite3 *reader, int64_t faults[BLOCK_FAULTS]);
