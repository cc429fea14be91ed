/* row.c for processors with AVX2. */

#if defined(__x86_64__) && defined(__GNUC__) && !defined(__clang__)
#pragma GCC target("avx2,fma")
#define RB_ROW avx2_row
#define RB_ENDS_ROW avx2_ends_row
#include "row.c"
#endif
