/* Run a whole network down a strip of the picture, four rows at a time, so that no layer's output leaves the cache.
 *
 * Each layer keeps the last two rows of its input for the next step. So each 3x3 layer lags two rows behind the one
 * before, and nothing is computed twice. Rows above the picture and columns past its edge hold whatever was there.
 */
#include <string.h>

#include "kernel.h"

#define STRIP_PIXELS 640
#define BUFFER_ROWS (STEP_ROWS + 2)
#define MAX_SCALE 4
#define EDGE_PIXELS 6 /* whose taps reach past the picture at x4 */
#define WIDE_PIXELS (STRIP_PIXELS * MAX_SCALE + MAX_VECTOR)

typedef struct {
    uint8_t work[WINOGRAD_WORK_BYTES];
    float widened[4][WIDE_PIXELS]; /* by the source's row, modulo 4 */
    float source[STRIP_PIXELS + 2 * MAX_VECTOR];
    uint8_t padded[2][STRIP_PIXELS + 4 * MAX_LAYERS + MAX_VECTOR - 8];
    int8_t residual[WIDE_PIXELS];
} Scratch;

/* The picture's rows are made from the top down, and each source row is widened once. */
typedef struct {
    const Network *network;
    Scratch *scratch;
    Plane luma, picture;
    int left, width, next_row;
} Composer;

static ptrdiff_t buffer_pitch(const Network *network) {
    int stride = 0;
    for (int index = 0; index < network->count; index++)
        stride = network->layers[index].out_stride > stride ? network->layers[index].out_stride : stride;
    int positions = STRIP_PIXELS / network->fold + 2 * network->count + 4 * MAX_TILES + 4;
    return round_up(positions * stride, 2 * MAX_VECTOR) + MAX_VECTOR; /* an odd number of cache lines */
}

size_t network_scratch_bytes(const Network *network) {
    return 2 * MAX_VECTOR + sizeof(Scratch) + (size_t)((network->count + 1) * BUFFER_ROWS * buffer_pitch(network));
}

static void *aligned(void *memory) { return (uint8_t *)memory + (MAX_VECTOR - (uintptr_t)memory % MAX_VECTOR); }

/* Beyond the picture, its edge is repeated. */
static void padded_row(Plane luma, int y, int left, int width, uint8_t *out) {
    const uint8_t *row = luma.data + clamp(y, 0, luma.height - 1) * luma.pitch;
    int x = 0, end = least(width, luma.width - left);
    for (; x < least(width, -left); x++)
        out[x] = row[0];
    if (x < end)
        memcpy(out + x, row + left + x, (size_t)(end - x));
    for (x = end > x ? end : x; x < width; x++)
        out[x] = row[luma.width - 1];
}

static void compose_row(Composer *composer, int y, const int8_t *residual, const int8_t *weights, int weight) {
    const Network *network = composer->network;
    Scratch *scratch = composer->scratch;
    int scale = network->scale, first = (y + scale / 2) / scale - 2;
    for (; composer->next_row < first + 4; composer->next_row++) {
        padded_row(composer->luma, composer->next_row, composer->left - 2, composer->width + 4, scratch->padded[0]);
        for (int x = 0, count = composer->width + 4; x < count; x++)
            scratch->source[x] = scratch->padded[0][x];
        network->path.widen(&network->cubic, scratch->source, scratch->widened[composer->next_row & 3],
                            composer->width * scale);
    }
    Plane picture = composer->picture;
    int left = composer->left * scale, width = composer->width * scale,
        edge = network->has_edge_order ? EDGE_PIXELS : 0;
    Blend row = {{0},    network->cubic.weights[y % scale],      residual, weights,
                 weight, picture.data + y * picture.pitch + left};
    for (int tap = 0; tap < 4; tap++)
        row.rows[tap] = scratch->widened[(first + tap) & 3];
    network->path.blend(&row, 0, width, y < edge || y >= picture.height - edge);
    if (left < edge)
        network->path.blend(&row, 0, least(width, edge - left), true);
    if (left + width > picture.width - edge)
        network->path.blend(&row, clamp(picture.width - edge - left, 0, width), width, true);
}

/* The first layer's input: four bytes for each position. */
static void load_positions(Scratch *scratch, Plane luma, int fold, int y, int left, int positions, uint8_t *out) {
    for (int row = 0; row < fold; row++)
        padded_row(luma, y + row, left, positions * fold + 4, scratch->padded[row]);
    if (fold == 1) {
        for (int x = 0; x < positions; x++)
            memcpy(out + 4 * x, scratch->padded[0] + x, 4);
        return;
    }
    for (int x = 0; x < positions; x++) {
        memcpy(out + 4 * x, scratch->padded[0] + 2 * x, 2);
        memcpy(out + 4 * x + 2, scratch->padded[1] + 2 * x, 2);
    }
}

ALWAYS_INLINE void shuffle_blocks(const uint8_t *in, int stride, int block, int8_t *out, int pixels) {
    int whole = pixels / block;
    UNROLL
    for (int x = 0; x < whole; x++)
        memcpy(out + x * block, in + x * stride, (size_t)block);
    memcpy(out + whole * block, in + whole * stride, (size_t)(pixels - whole * block));
}

/* The pixel shuffle: one row of each position's block, side by side. */
static void shuffle_row(const uint8_t *in, int block, int8_t *out, int pixels) {
    if (block == 8)
        shuffle_blocks(in, 64, 8, out, pixels);
    else if (block == 4)
        shuffle_blocks(in, CHANNEL_STEP, 4, out, pixels);
    else
        shuffle_blocks(in, CHANNEL_STEP, 2, out, pixels);
}

static void run_strip(const Network *network, Scratch *scratch, Plane luma, Rect rect, Plane residual, Plane picture,
                      int weight) {
    int fold = network->fold, scale = network->scale, block = fold * scale, pixels = rect.right - rect.left;
    int reach = network->count - (network->layers[network->count - 1].size == 1);
    int width = round_up(pixels, fold) / fold, height = round_up(rect.bottom - rect.top, fold) / fold;
    ptrdiff_t pitch = buffer_pitch(network);
    uint8_t *buffers = aligned(scratch + 1);
    Composer composer = {network, scratch, luma, picture, rect.left, pixels, rect.top - 2};

    for (int step = 0; step < height + 2 * reach; step += STEP_ROWS) {
        for (int row = 0; row < STEP_ROWS; row++)
            load_positions(scratch, luma, fold, rect.top + (step + row - reach) * fold, rect.left - reach * fold,
                           width + 2 * reach, buffers + (2 + row) * pitch);
        int lag = 0;
        for (int index = 0; index < network->count; index++) {
            const Layer *layer = &network->layers[index];
            uint8_t *in = buffers + index * BUFFER_ROWS * pitch;
            lag += layer->size - 1;
            Rows rows = {in + (3 - layer->size) * pitch, in + (BUFFER_ROWS + 2) * pitch, pitch,
                         width + 2 * reach - lag};
            if (step + STEP_ROWS > lag && layer->is_winograd)
                network->path.winograd(layer, rows, scratch->work);
            else if (step + STEP_ROWS > lag)
                network->path.direct(layer, rows);
            for (int row = 0; row < layer->size - 1; row++)
                memcpy(in + row * pitch, in + (STEP_ROWS + row) * pitch, (size_t)((rows.width + 2) * layer->in_stride));
        }
        const uint8_t *blocks = buffers + (network->count * BUFFER_ROWS + 2) * pitch;
        for (int row = 0; row < STEP_ROWS * block; row++) {
            int y = rect.top * scale + (step - lag) * block + row;
            if (y < rect.top * scale || y >= rect.bottom * scale)
                continue;
            int8_t *out =
                residual.data ? (int8_t *)residual.data + y * residual.pitch + rect.left * scale : scratch->residual;
            shuffle_row(blocks + row / block * pitch + row % block * block, block, out, pixels * scale);
            if (picture.data)
                compose_row(&composer, y, out, NULL, weight);
        }
    }
}

/* Strips of equal width, none wider than the scratch can hold. */
static int strip_width(Rect rect) {
    int width = rect.right - rect.left, strips = round_up(width, STRIP_PIXELS) / STRIP_PIXELS;
    return round_up(round_up(width, strips) / strips, 2);
}

void network_run(const Network *network, void *scratch, Plane luma, Rect rect, Plane residual, Plane picture,
                 int weight) {
    for (int left = rect.left, width = strip_width(rect); left < rect.right; left += width) {
        Rect strip = {rect.top, rect.bottom, left, least(rect.right, left + width)};
        run_strip(network, aligned(scratch), luma, strip, residual, picture, weight);
    }
}

void network_compose(const Network *network, void *scratch, Plane luma, Rect rect, Plane residual, Plane weights,
                     int weight, Plane picture) {
    int scale = network->scale;
    for (int left = rect.left, width = strip_width(rect); left < rect.right; left += width) {
        Composer composer = {network,     aligned(scratch), luma, picture, left, least(width, rect.right - left),
                             rect.top - 2};
        for (int y = rect.top * scale; y < rect.bottom * scale; y++)
            compose_row(&composer, y, (int8_t *)residual.data + y * residual.pitch + left * scale,
                        weights.data ? (int8_t *)weights.data + y * weights.pitch + left * scale : NULL, weight);
    }
}
