/* The subcommands. Each prints to standard output, and fails only over its options. */
#pragma once

#include "options.h"

typedef int command_function(const struct options *options, struct error *err);

command_function command_plan;                                                 /* show_plan.c */
command_function command_codes;                                                /* advise.c */
command_function command_resilience;                                           /* resilience.c */
command_function command_repair, command_read;                                 /* traffic.c */
command_function command_clusters, command_recoverability, command_schedulers; /* patterns.c */
