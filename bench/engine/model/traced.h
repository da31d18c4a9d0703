/* Goes in front of each source of the traced library. It sends to hooks.c what the compiler does
 * not trace: the C library's accesses, and the time that spinning takes. */
#pragma once

#include "skerry/base/compiler.h"

void traced_cpu_pause(void);

#define cpu_pause traced_cpu_pause

/* <string.h> then declares them under these names. */
#undef _FORTIFY_SOURCE
#define memchr traced_memchr
#define memcmp traced_memcmp
#define memcpy traced_memcpy
#define memmove traced_memmove
#define memset traced_memset
