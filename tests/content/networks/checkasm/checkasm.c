/* Check every path against the reference, on seeded random networks and pictures. It prints the paths that it ran.
 *
 * Each plane and scratch is its own allocation of the exact size, so that a sanitizer sees any overrun.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "kernel.h"

static uint64_t state;

static int random_below(int limit) {
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (int)((state >> 33) % (uint64_t)limit);
}

static Plane new_plane(int width, int height) {
    return (Plane){calloc((size_t)(width * height), 1), width, width, height};
}

/* An extreme layer has only the largest weights, and a gain that keeps its output in range. */
static Weights random_layer(int inputs, int outputs, int size, bool is_extreme) {
    int count = inputs * size * size;
    int8_t *kernel = malloc((size_t)(outputs * count));
    int32_t *bias = malloc(sizeof(int32_t) * (size_t)outputs);
    float *gain = malloc(sizeof(float) * (size_t)outputs);
    for (int output = 0; output < outputs; output++) {
        int sign = output % 3 - 1;
        for (int at = 0; at < count; at++) {
            int extreme = MAX_WEIGHT * (sign ? sign : 2 * random_below(2) - 1);
            kernel[output * count + at] =
                (int8_t)(is_extreme ? extreme : random_below(2 * MAX_WEIGHT + 1) - MAX_WEIGHT);
        }
        bias[output] = random_below(8000) - 3000 + (is_extreme && sign < 0 ? 200 * MAX_WEIGHT * count : 0);
        gain[output] = (float)(1 + random_below(16)) / (is_extreme && sign ? 512.0f * (float)count : 4096.0f);
    }
    return (Weights){inputs, outputs, size, kernel, bias, gain};
}

/* The whole picture at once, and then a rectangle's residual under random weights. Returns both, one above the other.
 */
static Plane pictures(const Path *path, int scale, int fold, const Weights *layers, int count, Plane luma, Rect rect,
                      Plane weights, int weight) {
    Network *network = malloc(sizeof(Network));
    const char *why = network_init(network, path, scale, fold, layers, count);
    if (why) {
        printf("%s refused a network: %s\n", path->name, why);
        exit(1);
    }
    void *scratch = malloc(network_scratch_bytes(network));
    memset(scratch, random_below(256), network_scratch_bytes(network));
    Plane both = new_plane(weights.width, 2 * weights.height), none = {0};
    Plane residual = new_plane(weights.width, weights.height), picture = new_plane(weights.width, weights.height);
    Rect all = {0, luma.height, 0, luma.width};
    size_t bytes = (size_t)(picture.width * picture.height);
    network_run(network, scratch, luma, all, none, picture, weight);
    memcpy(both.data, picture.data, bytes);
    network_run(network, scratch, luma, rect, residual, none, 0);
    network_compose(network, scratch, luma, all, residual, weights, 0, picture);
    memcpy(both.data + bytes, picture.data, bytes);
    network_free(network);
    free(network), free(scratch), free(residual.data), free(picture.data);
    return both;
}

static bool check(const Path *paths, int path_count, int seed) {
    static const int CHANNELS[] = {1, 5, 16, 17, 32, 48, 32, 64, 80, MAX_CHANNELS};
    state = (uint64_t)seed;
    bool is_wide = seed % 16 == 15, is_extreme = seed % 3 == 2;
    int scale = 2 + 2 * random_below(2), fold = 1 + random_below(2), channels = is_wide ? 7 : CHANNELS[seed % 10];
    scale = fold == 2 && seed % 4 == 0 ? 1 : scale;
    int count = seed == 1 ? MAX_LAYERS : 2 + random_below(channels > 48 ? 2 : 4);
    Weights layers[MAX_LAYERS];
    for (int at = 0; at < count; at++)
        layers[at] = random_layer(at ? channels : fold * fold, at < count - 1 ? channels : scale * fold * scale * fold,
                                  at < count - 1 || random_below(2) ? 3 : 1, is_extreme);
    int width = is_wide ? 630 + random_below(700) : 1 + random_below(seed < 8 ? seed + 1 : channels > 48 ? 20 : 70);
    Plane luma = new_plane(width, 1 + random_below(seed < 8 ? seed + 1 : is_wide ? 4 : 11));
    Plane weights = new_plane(width * scale, luma.height * scale);
    for (int at = 0; at < width * luma.height; at++)
        luma.data[at] = (uint8_t)(seed % 2 ? 255 * (random_below(4) > 0) : random_below(256));
    for (int at = 0; at < weights.width * weights.height; at++)
        weights.data[at] = (uint8_t)random_below(128);
    Rect rect = {random_below(luma.height) / 2 * 2, luma.height, random_below(width) / 2 * 2, width};
    rect.bottom -= random_below(rect.bottom - rect.top), rect.right -= random_below(rect.right - rect.left);
    int weight = seed % 4 ? FULL_WEIGHT : random_below(128);

    bool is_same = true;
    Plane expected = pictures(&paths[0], scale, fold, layers, count, luma, rect, weights, weight);
    for (int at = 1; at < path_count; at++) {
        Plane got = pictures(&paths[at], scale, fold, layers, count, luma, rect, weights, weight);
        if (memcmp(got.data, expected.data, (size_t)(got.width * got.height))) {
            printf("%s differs from the reference at seed %d\n", paths[at].name, seed);
            is_same = false;
        }
        free(got.data);
    }
    for (int at = 0; at < count; at++)
        free((void *)layers[at].kernel), free((void *)layers[at].bias), free((void *)layers[at].gain);
    free(expected.data), free(luma.data), free(weights.data);
    return is_same;
}

int main(int count, char **arguments) {
    Path paths[MAX_PATHS];
#ifdef EMULATED_VNNI
    int path_count = 3;
    reference_path(&paths[0]), avx_vnni_path(&paths[1]), vnni_path(&paths[2]);
#else
    int path_count = usable_paths(paths);
#endif
    for (int seed = 0; seed < (count > 1 ? atoi(arguments[1]) : 100); seed++)
        if (!check(paths, path_count, seed))
            return 1;
    for (int at = 0; at < path_count; at++)
        printf("%s\n", paths[at].name);
    return 0;
}
