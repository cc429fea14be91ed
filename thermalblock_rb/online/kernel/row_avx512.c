/* row.c for processors with AVX-512. */

#if defined(__x86_64__) && defined(__GNUC__) && !defined(__clang__)
#pragma GCC target("avx2,fma,avx512f,avx512vl")
#define RB_ROW avx512_row
#define RB_ENDS_ROW avx512_ends_row
#include "row.c"
#endif
