/* corefs-sim: the CORE paper's analysis, and a table of codes for an operator. It opens no pool. */
#pragma once

/* Runs one command line. Returns 0, 1 if the output could not be written, or 2 for bad usage. */
int sim_main(int argc, char **argv);
