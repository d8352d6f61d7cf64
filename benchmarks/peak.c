/* The most vector multiplies a second that one core does, with the instruction that a path's inner loop has. */
#include <stdio.h>
#include <string.h>
#include <time.h>

#define ROUNDS 20000000
#define TWELVE(op, r)                                                                                                  \
    op " %%" r "14, %%" r "15, %%" r "0\n" op " %%" r "14, %%" r "15, %%" r "1\n" op " %%" r "14, %%" r "15, %%" r     \
       "2\n" op " %%" r "14, %%" r "15, %%" r "3\n" op " %%" r "14, %%" r "15, %%" r "4\n" op " %%" r "14, %%" r       \
       "15, %%" r "5\n" op " %%" r "14, %%" r "15, %%" r "6\n" op " %%" r "14, %%" r "15, %%" r "7\n" op " %%" r       \
       "14, %%" r "15, %%" r "8\n" op " %%" r "14, %%" r "15, %%" r "9\n" op " %%" r "14, %%" r "15, %%" r "10\n" op   \
       " %%" r "14, %%" r "15, %%" r "11"
#define SPIN(op, r)                                                                                                    \
    for (int round = 0; round < ROUNDS; round++)                                                                       \
    __asm__ volatile(TWELVE(op, r):::)

int main(int count, char **arguments) {
    clock_t started = clock();
    if (count > 1 && !strcmp(arguments[1], "vnni"))
        SPIN("vpdpwssd", "zmm");
    else if (count > 1 && !strcmp(arguments[1], "avx_vnni"))
        SPIN("%{vex%} vpdpwssd", "ymm");
    else
        SPIN("vpmaddwd", "ymm");
    printf("%g\n", 12.0 * ROUNDS * CLOCKS_PER_SEC / (double)(clock() - started));
    return 0;
}
