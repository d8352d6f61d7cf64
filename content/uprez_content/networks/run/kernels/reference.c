/* The plain C that defines the result. Sums are exact integers, and every other path gives these bytes. */
#include <math.h>

#include "kernel.h"

static int rounded(float value, int low, int high) {
    return (int)lrintf(value<(float)low ? (float)low : value>(float) high ? (float)high : value);
}

static void direct(const Layer *layer, Rows rows) {
    const int8_t *kernel = layer->kernel;
    for (int y = 0; y < STEP_ROWS; y++)
        for (int x = 0; x < rows.width; x++)
            for (int output = 0; output < layer->outputs; output++) {
                int32_t sum = layer->bias[output];
                for (int row = 0; row < layer->size; row++) {
                    const uint8_t *in = rows.in + (y + row) * rows.pitch + x * layer->in_stride;
                    for (int at = 0; at < 4 * layer->row_taps; at++)
                        sum += in[at] *
                               kernel[((row * layer->row_taps + at / 4) * layer->out_stride + output) * 4 + at % 4];
                }
                int low = layer->is_last ? -128 : 0;
                rows.out[y * rows.pitch + x * layer->out_stride + output] =
                    (uint8_t)rounded((float)sum * layer->gain[output], low, low + 255);
            }
}

static void widen(const Cubic *cubic, const float *in, float *out, int out_width) {
    for (int x = 0; x < out_width; x++) {
        const float *taps = cubic->weights[x % cubic->scale], *first = in + (x + cubic->scale / 2) / cubic->scale;
        out[x] = first[0] * taps[0] + first[1] * taps[1] + first[2] * taps[2] + first[3] * taps[3];
    }
}

/* At x4 these sums are rounded, and their order decides a few pixels in a million. It is that of OpenCV on x86. */
static void blend(const Blend *row, int first, int end, bool is_edge) {
    const float *taps = row->taps;
    for (int x = first; x < end; x++) {
        float a = row->rows[0][x], b = row->rows[1][x], c = row->rows[2][x], d = row->rows[3][x];
        float sum = is_edge ? (a * taps[0] + c * taps[2]) + (b * taps[1] + d * taps[3])
                            : fmaf(a, taps[0], b * taps[1]) + fmaf(c, taps[2], d * taps[3]);
        row->out[x] = (uint8_t)clamp(rounded(sum, 0, 255) + detail_at(row, x), 0, 255);
    }
}

void reference_path(Path *path) {
    *path = (Path){.name = "reference", .direct = direct, .widen = widen, .blend = blend};
}
