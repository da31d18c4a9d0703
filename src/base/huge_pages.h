#pragma once

#include <stddef.h>

/* Like malloc, from memory that asks the kernel for transparent huge pages. */
void *huge_pages_alloc(size_t size);
