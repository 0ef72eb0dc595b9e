/* corefs-mkfs, corefs-ctl and corefs-fsck. Each returns its exit code. */
#pragma once

int mkfs_main(int argc, char **argv);
int ctl_main(int argc, char **argv);
int fsck_main(int argc, char **argv);
