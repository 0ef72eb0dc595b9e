/* The corefs-mkfs command. */
#include "corefs/commands.h"

int main(int argc, char **argv)
{
    return mkfs_main(argc, argv);
}
