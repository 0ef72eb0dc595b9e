/* The corefs-ctl command. */
#include "corefs/commands.h"

int main(int argc, char **argv)
{
    return ctl_main(argc, argv);
}
