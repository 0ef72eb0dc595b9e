/* The three codes that the paper compares, behind one interface. An object is row 0 of a matrix.
 *
 * An LRC's row holds k data blocks in two halves, then the local parity of each half, and then
 * n - k - 2 global parities. As in Azure, it decodes whatever a code of that shape can. */
#pragma once

#include "corefs/plan.h"
#include "corefs/text.h"

enum family {
    FAMILY_RS,
    FAMILY_LRC,
    FAMILY_CORE,
};

struct scheme {
    enum family family;
    struct code code; /* t is 0, except for CORE */
};

const char *family_name(enum family family);
struct short_text code_text(struct code code); /* "9,6,3" */
/* A full group of the code, with nothing lost. */
struct matrix code_matrix(struct code code);

bool scheme_has_object(const struct scheme *scheme, const struct matrix *matrix);
/* How to obtain some blocks of an object that the scheme still has. An LRC's local repair is a
 * row step with k/2 sources. */
void scheme_fetch(const struct scheme *scheme, const struct matrix *matrix, column_set wanted,
                  struct schedule *schedule);

/* How many block transfers long a schedule is, when each block has its own node, and a node sends
 * one block and receives one at a time. A step runs on the node of its first target. */
unsigned schedule_duration(const struct matrix *matrix, const struct schedule *schedule);
