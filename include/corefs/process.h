/* What a command must see to before it opens a pool. */
#pragma once

/* Call it first, before threads start. */
void process_prepare(void);
