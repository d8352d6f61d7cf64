/* The compact networks on a CPU: what the driver and the paths share.
 *
 * Activations are rows of positions, each with its channels side by side as bytes. A position is fold x fold pixels.
 */
#ifndef UPREZ_KERNEL_H
#define UPREZ_KERNEL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define MAX_CHANNELS 128
#define MAX_LAYERS 18
#define CHANNEL_STEP 16   /* channels are padded to a multiple of this */
#define STEP_ROWS 4       /* a layer makes so many rows at a time */
#define MAX_TILES 8       /* of 4x4 positions, in one Winograd pass; a row may be overrun by so many */
#define MAX_VECTOR 64     /* bytes */
#define FULL_WEIGHT 64    /* a residual's weight of 1 */
#define MAX_WEIGHT 64     /* two products with a byte then fit in 16 bits */
#define MAX_SUM (1 << 25) /* Winograd's sums come out 64 times too large, and must fit in 32 bits */
#define WINOGRAD_WORK_BYTES (36 * MAX_TILES * (2 * MAX_CHANNELS + 3 * MAX_VECTOR))

#if defined(__x86_64__) || defined(_M_X64)
#define ARCH_X86 1
#elif defined(__aarch64__)
#define ARCH_ARM 1
#endif

#if defined(_MSC_VER) && !defined(__clang__)
#define ALWAYS_INLINE static __forceinline
#define TARGET_OF(features)
#define UNROLL
#else
#define ALWAYS_INLINE static inline __attribute__((always_inline))
#define TARGET_OF(features) __attribute__((target(features)))
#ifndef UNROLL /* instrumented builds take minutes with it */
#define UNROLL _Pragma("GCC unroll 16")
#endif
#endif

/* output = round(gain * (kernel applied to the input + bias)), saturated. The last layer's is signed. */
typedef struct {
    int inputs, outputs, size;
    const int8_t *kernel; /* outputs x inputs x size x size */
    const int32_t *bias;
    const float *gain;
} Weights;

typedef struct {
    int inputs, outputs, size;
    int in_stride, out_stride; /* bytes of a position */
    int row_taps;              /* groups of four bytes that one row of the kernel covers */
    bool is_last, is_winograd;
    void *kernel; /* in the order that the path reads it */
    int32_t bias[MAX_CHANNELS];
    float gain[MAX_CHANNELS];
} Layer;

/* STEP_ROWS rows of output, from size - 1 more of input. */
typedef struct {
    const uint8_t *in;
    uint8_t *out;
    ptrdiff_t pitch;
    int width;
} Rows;

/* Bicubic enlargement, as OpenCV's: each phase has four weights, and its first tap is 1 or 2 pixels before. */
typedef struct {
    int scale;
    float weights[4][4];
} Cubic;

/* One row of the picture: the vertical filter, plus the residual. Without `weights`, all of that has `weight`. */
typedef struct {
    const float *rows[4], *taps;
    const int8_t *residual, *weights;
    int weight;
    uint8_t *out;
} Blend;

typedef struct {
    const char *name;
    void (*direct)(const Layer *, Rows);
    void (*winograd)(const Layer *, Rows, void *work); /* NULL where `direct` is faster */
    int winograd_block;                                /* output channels that it takes at a time */
    bool offsets_input;                                /* `direct` takes 128 from each input */
    /* `in` starts two pixels before the first. Both may be overrun by a vector. */
    void (*widen)(const Cubic *, const float *in, float *out, int out_width);
    void (*blend)(const Blend *, int first, int end, bool is_edge);
} Path;

typedef struct {
    Path path;
    int scale, fold, count;
    bool has_edge_order; /* at x4, OpenCV sums in another order near the edges, unless it has AVX-512 */
    Layer layers[MAX_LAYERS];
    Cubic cubic;
} Network;

typedef struct {
    uint8_t *data; /* NULL for a plane that is left out */
    ptrdiff_t pitch;
    int width, height;
} Plane;

typedef struct {
    int top, bottom, left, right;
} Rect;

/* Each starts from the plain C, and overrides what it has. */
void reference_path(Path *);
void avx2_path(Path *);
void avx_vnni_path(Path *);
void vnni_path(Path *);
void neon_path(Path *);
void neon_dotprod_path(Path *);

/* Those that this CPU can run, the slowest first. Returns how many. */
#define MAX_PATHS 4
int usable_paths(Path paths[MAX_PATHS]);

/* Returns NULL, or why the weights are refused. Call `network_free` either way. */
const char *network_init(Network *, const Path *, int scale, int fold, const Weights *, int count);
void network_free(Network *);
size_t network_scratch_bytes(const Network *);

/* Rectangles are in pixels of `luma`, and start at multiples of the fold. The other planes are `scale` times as large.
 * `network_run` writes the residual, or the picture with the residual at `weight`, or both. */
void network_run(const Network *, void *scratch, Plane luma, Rect, Plane residual, Plane picture, int weight);
void network_compose(const Network *, void *scratch, Plane luma, Rect, Plane residual, Plane weights, int weight,
                     Plane picture);

static inline int least(int a, int b) { return a < b ? a : b; }
static inline int clamp(int value, int low, int high) { return value < low ? low : value > high ? high : value; }
static inline int round_up(int value, int step) { return (value + step - 1) / step * step; }

/* The residual at its weight, rounded to the nearest, and from halfway to even. */
static inline int detail_at(const Blend *row, int x) {
    int product = row->residual[x] * (row->weights ? row->weights[x] : row->weight);
    return clamp((product + 31 + ((product >> 6) & 1)) >> 6, -128, 127);
}

#endif
