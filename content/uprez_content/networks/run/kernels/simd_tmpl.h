/* The vector code, once for all instruction sets. The file that includes it defines:
 *
 *   TARGET; LANES of 32 bits in a vector; TILES and VECTORS, whose product is the Winograd sums that stay in registers;
 *   DIRECT_VECTORS; the types Ints, Shorts and Floats; and the small operations that are used below.
 */
#include <string.h>

#define INLINE ALWAYS_INLINE TARGET

INLINE Ints broadcast(const void *memory) {
    int32_t value;
    memcpy(&value, memory, sizeof(value));
    return splat(value);
}

INLINE Ints requantise(Ints sum, Floats gain) { return to_ints(multiply(to_floats(sum), gain)); }

/* Four positions, and so many vectors of outputs from `first` on. */
INLINE void direct_block(const Layer *layer, Rows rows, int first, const int vectors) {
    const int in_stride = layer->in_stride, out_stride = layer->out_stride, size = layer->size, taps = layer->row_taps;
    const bool is_last = layer->is_last;
    for (int y = 0; y < STEP_ROWS; y++)
        for (int x = 0; x < rows.width; x += 4) {
            Ints sums[DIRECT_VECTORS][4];
            UNROLL
            for (int v = 0; v < vectors; v++)
                sums[v][0] = sums[v][1] = sums[v][2] = sums[v][3] = load(layer->bias + first + v * LANES);
            const int8_t *kernel = (const int8_t *)layer->kernel + 4 * first;
            for (int row = 0; row < size; row++) {
                const uint8_t *in = rows.in + (y + row) * rows.pitch + x * in_stride;
                for (int tap = 0; tap < taps; tap++, in += 4, kernel += 4 * out_stride) {
                    UNROLL
                    for (int at = 0; at < 4; at++) {
                        Ints bytes = broadcast(in + at * in_stride);
                        UNROLL
                        for (int v = 0; v < vectors; v++)
                            sums[v][at] = dot_bytes(sums[v][at], bytes, load(kernel + 4 * v * LANES));
                    }
                }
            }
            UNROLL
            for (int v = 0; v < vectors; v++) {
                Floats gain = load_floats(layer->gain + first + v * LANES);
                Ints packed = pack(requantise(sums[v][0], gain), requantise(sums[v][1], gain),
                                   requantise(sums[v][2], gain), requantise(sums[v][3], gain), is_last);
                store_quarters(rows.out + y * rows.pitch + x * out_stride + first + v * LANES, out_stride, packed);
            }
        }
}

static TARGET void direct(const Layer *layer, Rows rows) {
    for (int first = 0; first < layer->out_stride; first += DIRECT_VECTORS * LANES) {
        int vectors = least(DIRECT_VECTORS, (layer->out_stride - first) / LANES);
        if (vectors == DIRECT_VECTORS)
            direct_block(layer, rows, first, DIRECT_VECTORS);
#if LANES == CHANNEL_STEP
        else if (vectors == 3)
            direct_block(layer, rows, first, 3);
        else if (vectors == 2)
            direct_block(layer, rows, first, 2);
        else
            direct_block(layer, rows, first, 1);
#endif
    }
}

#ifdef TILES

/* B^T. Twice over, it makes a byte at most 100 times as large, which 16 bits hold. */
INLINE void transform_input(const Shorts d[6], Shorts *out, ptrdiff_t step) {
    Shorts even = sub16(d[4], d[2]), odd = sub16(d[3], d[1]), odd2 = add16(odd, odd);
    Shorts a = sub16(d[4], times4_16(d[2])), b = sub16(d[3], times4_16(d[1]));
    out[0] = add16(times4_16(sub16(d[0], d[2])), even);
    out[step] = add16(a, b);
    out[2 * step] = sub16(a, b);
    out[3 * step] = add16(even, odd2);
    out[4 * step] = sub16(even, odd2);
    out[5 * step] = sub16(sub16(d[5], d[3]), add16(odd2, odd2));
}

/* A^T, modulo 2^32. */
INLINE void transform_output(const Ints *m, ptrdiff_t step, Ints out[4]) {
    Ints a = add(m[step], m[2 * step]), b = sub(m[step], m[2 * step]);
    Ints c = add(m[3 * step], m[4 * step]), d = sub(m[3 * step], m[4 * step]), d2 = add(d, d);
    out[0] = add(add(m[0], a), c);
    out[1] = add(b, d2);
    out[2] = add(a, times4(c));
    out[3] = add(b, times4(add(d2, m[5 * step])));
}

/* Into 36 x TILES x `depth` vectors. */
INLINE void transform_tiles(const uint8_t *in, ptrdiff_t pitch, int stride, int tiles, int depth, Shorts *out) {
    for (int group = 0; group < depth; group++) {
        Shorts columns[6][4 * TILES + 2];
        for (int x = 0; x < 4 * tiles + 2; x++) {
            Shorts d[6];
            UNROLL
            for (int y = 0; y < 6; y++)
                d[y] = load_widened(in + y * pitch + x * stride + group * 2 * LANES);
            transform_input(d, &columns[0][x], 4 * TILES + 2);
        }
        for (int y = 0; y < 6; y++)
            for (int tile = 0; tile < tiles; tile++)
                transform_input(&columns[y][4 * tile], out + (6 * y * TILES + tile) * depth + group, TILES * depth);
    }
}

INLINE void winograd_block(const Layer *layer, const Shorts *inputs, int depth, int pairs, int first, Ints *products,
                           uint8_t *out, ptrdiff_t pitch, const int tiles, const int vectors) {
    const int16_t *kernel = (const int16_t *)layer->kernel + 36 * 2 * pairs * first;
    for (int point = 0; point < 36; point++) {
        Ints sums[TILES][VECTORS];
        UNROLL
        for (int v = 0; v < vectors; v++) {
            /* Point (1, 1) reaches all 16 outputs with a factor of 1, so it can carry the bias. */
            Ints start = point == 7 ? load(layer->bias + first + v * LANES) : splat(0);
            UNROLL
            for (int tile = 0; tile < tiles; tile++)
                sums[tile][v] = start;
        }
        const uint8_t *in = (const uint8_t *)(inputs + point * TILES * depth);
        UNROLL_PAIRS
        for (int pair = 0; pair < pairs; pair++, kernel += 2 * LANES * vectors) {
            Ints weights[VECTORS];
            UNROLL
            for (int v = 0; v < vectors; v++)
                weights[v] = load(kernel + 2 * LANES * v);
            UNROLL
            for (int tile = 0; tile < tiles; tile++) {
                Ints shorts = broadcast(in + 4 * (tile * depth * LANES + pair));
                UNROLL
                for (int v = 0; v < vectors; v++)
                    sums[tile][v] = dot_shorts(sums[tile][v], shorts, weights[v]);
            }
        }
        UNROLL
        for (int tile = 0; tile < tiles; tile++) {
            UNROLL
            for (int v = 0; v < vectors; v++)
                products[(tile * vectors + v) * 36 + point] = sums[tile][v];
        }
    }
    /* The sums are 576 times too large. The inverse of 9 modulo 2^32 takes off one factor, and the gain has the 64. */
    const Ints ninth = splat(0x38E38E39);
    const int stride = layer->out_stride;
    const bool is_last = layer->is_last;
    for (int tile = 0; tile < tiles; tile++)
        for (int v = 0; v < vectors; v++, products += 36) {
            Floats gain = load_floats(layer->gain + first + v * LANES);
            Ints columns[6][4], row[4];
            UNROLL
            for (int x = 0; x < 6; x++)
                transform_output(products + x, 6, columns[x]);
            UNROLL
            for (int y = 0; y < 4; y++) {
                transform_output(&columns[0][0] + y, 4, row);
                UNROLL
                for (int x = 0; x < 4; x++)
                    row[x] = requantise(multiply_ints(row[x], ninth), gain);
                store_quarters(out + y * pitch + 4 * tile * stride + first + v * LANES, stride,
                               pack(row[0], row[1], row[2], row[3], is_last));
            }
        }
}

INLINE void winograd_tiles(const Layer *layer, Rows rows, int x, void *work, const int tiles, const int in_stride) {
    const int depth = round_up(in_stride, 2 * LANES) / (2 * LANES);
    Shorts *inputs = work;
    Ints *products = (Ints *)(inputs + 36 * TILES * depth);
    uint8_t *out = rows.out + x * layer->out_stride;
    transform_tiles(rows.in + x * in_stride, rows.pitch, in_stride, tiles, depth, inputs);
    for (int first = 0; first < layer->out_stride; first += VECTORS * LANES) {
        int vectors = least(VECTORS, (layer->out_stride - first) / LANES);
        if (vectors == VECTORS)
            winograd_block(layer, inputs, depth, in_stride / 2, first, products, out, rows.pitch, tiles, VECTORS);
#if LANES == CHANNEL_STEP
        else if (vectors == 2)
            winograd_block(layer, inputs, depth, in_stride / 2, first, products, out, rows.pitch, tiles, 2);
        else
            winograd_block(layer, inputs, depth, in_stride / 2, first, products, out, rows.pitch, tiles, 1);
#endif
    }
}

INLINE void winograd_rows(const Layer *layer, Rows rows, void *work, const int in_stride) {
    int x = 0;
    for (; rows.width - x > 4 * (TILES / 2); x += 4 * TILES)
        winograd_tiles(layer, rows, x, work, TILES, in_stride);
    if (x < rows.width)
        winograd_tiles(layer, rows, x, work, TILES / 2, in_stride);
}

/* The built-in models' widths get code of their own, in which every address is a constant. */
static TARGET void winograd(const Layer *layer, Rows rows, void *work) {
    if (layer->in_stride == 32)
        winograd_rows(layer, rows, work, 32);
    else if (layer->in_stride == 48)
        winograd_rows(layer, rows, work, 48);
    else
        winograd_rows(layer, rows, work, layer->in_stride);
}

#endif

static TARGET void widen(const Cubic *cubic, const float *in, float *out, int out_width) {
    const int scale = cubic->scale, step = LANES / scale;
    int32_t offsets[LANES];
    float lanes[4][LANES];
    for (int lane = 0; lane < LANES; lane++) {
        offsets[lane] = (lane + scale / 2) >> (scale / 2);
        for (int tap = 0; tap < 4; tap++)
            lanes[tap][lane] = cubic->weights[lane & (scale - 1)][tap];
    }
    const Ints order = load(offsets);
    for (int x = 0; x < out_width; x += LANES, in += step) {
        Floats sum = multiply(permute(load_floats(in), order), load_floats(lanes[0]));
        UNROLL
        for (int tap = 1; tap < 4; tap++)
            sum = multiply_add(permute(load_floats(in + tap), order), load_floats(lanes[tap]), sum);
        store_floats(out + x, sum);
    }
}

INLINE Ints bicubic(const float *const rows[4], const Floats taps[4], int x, const bool is_edge) {
    Ints quarters[4];
    UNROLL
    for (int at = 0; at < 4; at++, x += LANES) {
        Floats a = load_floats(rows[0] + x), b = multiply(load_floats(rows[1] + x), taps[1]);
        Floats c = load_floats(rows[2] + x), d = multiply(load_floats(rows[3] + x), taps[3]);
        quarters[at] =
            to_ints(is_edge ? add_floats(add_floats(multiply(a, taps[0]), multiply(c, taps[2])), add_floats(b, d))
                            : add_floats(multiply_add(a, taps[0], b), multiply_add(c, taps[2], d)));
    }
    return pack(quarters[0], quarters[1], quarters[2], quarters[3], false);
}

INLINE void blend_span(const Blend row, int x, int end, const bool is_edge) {
    enum { BYTES = 4 * LANES };
    Floats taps[4];
    for (int tap = 0; tap < 4; tap++)
        taps[tap] = splat_floats(row.taps[tap]);
    const Ints uniform = splat(row.weight * 0x01010101);
    for (; x + BYTES <= end; x += BYTES) {
        Ints detail = load(row.residual + x);
        if (row.weights || row.weight != FULL_WEIGHT)
            detail = weigh_bytes(detail, row.weights ? load(row.weights + x) : uniform);
        store(row.out + x, add_signed_bytes(bicubic(row.rows, taps, x, is_edge), detail));
    }
    uint8_t last[BYTES];
    if (x < end)
        store(last, bicubic(row.rows, taps, x, is_edge));
    for (int at = 0; x < end; x++, at++)
        row.out[x] = (uint8_t)clamp(last[at] + detail_at(&row, x), 0, 255);
}

static TARGET void blend(const Blend *row, int first, int end, bool is_edge) {
    if (is_edge)
        blend_span(*row, first, end, true);
    else
        blend_span(*row, first, end, false);
}

static void fill_path(Path *path, const char *name) {
    reference_path(path);
    path->name = name;
    path->direct = direct;
    path->widen = widen;
    path->blend = blend;
#ifdef TILES
    path->winograd = winograd;
    path->winograd_block = VECTORS * LANES;
#endif
}
