/* The corefs-sim command. */
#include "corefs/sim.h"

int main(int argc, char **argv)
{
    return sim_main(argc, argv);
}
