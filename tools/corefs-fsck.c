/* The corefs-fsck command. */
#include "corefs/commands.h"

int main(int argc, char **argv)
{
    return fsck_main(argc, argv);
}
