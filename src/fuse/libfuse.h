/* libfuse's low-level API, in the one version that this layer is written for. */
#pragma once

#define FUSE_USE_VERSION 35
#include <fuse_lowlevel.h>
