/* Check a network's weights, which may come from a server, and put them in the order that a path reads them. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "kernel.h"

/* Winograd F(4x4, 3x3) (Lavin and Gray, 2016). Its G is scaled by 24 to be whole, so sums are 576 times too large.
 * The last row is scaled by 6, and the output transform makes up the rest. */
static const int G[6][3] = {{6, 0, 0}, {-4, -4, -4}, {-4, 4, -4}, {1, 2, 4}, {1, -2, 4}, {0, 0, 6}};

static const char *refusal(const Weights *weights, int inputs, int outputs, bool is_last) {
    if (weights->inputs != inputs || weights->outputs != outputs || outputs < 1 || outputs > MAX_CHANNELS ||
        (weights->size != 3 && !(is_last && weights->size == 1)))
        return "the layers do not fit together";
    int per_output = inputs * weights->size * weights->size;
    for (int output = 0; output < outputs; output++) {
        int64_t most = llabs(weights->bias[output]);
        for (int at = 0; at < per_output; at++) {
            int magnitude = abs(weights->kernel[output * per_output + at]);
            if (magnitude > MAX_WEIGHT)
                return "a weight has more than 7 bits";
            most += 255 * magnitude;
        }
        float gain = weights->gain[output];
        if (most >= MAX_SUM || !(gain > 1e-30f && gain * (float)most < 1e9f))
            return "a sum could overflow";
    }
    return NULL;
}

/* Rows x groups of four bytes x outputs x 4. */
static void pack_direct(Layer *layer, const Weights *weights, const Path *path, int column_stride) {
    int8_t *packed = layer->kernel;
    const int8_t *weight = weights->kernel;
    for (int output = 0; output < layer->outputs; output++)
        for (int input = 0; input < layer->inputs; input++)
            for (int tap = 0; tap < layer->size * layer->size; tap++, weight++) {
                int at = tap / layer->size * 4 * layer->row_taps + tap % layer->size * column_stride + input;
                packed[(at / 4 * layer->out_stride + output) * 4 + at % 4] = *weight;
                layer->bias[output] += path->offsets_input ? 128 * *weight : 0;
            }
}

/* Blocks of outputs x 36 x pairs of inputs x the block's outputs x 2. */
static void pack_winograd(Layer *layer, const Weights *weights, int block) {
    for (int output = 0; output < layer->outputs; output++) {
        int first = output - output % block, width = least(block, layer->out_stride - first);
        int16_t *packed = (int16_t *)layer->kernel + 36 * layer->in_stride * first;
        for (int input = 0; input < layer->inputs; input++)
            for (int point = 0; point < 36; point++) {
                const int8_t *kernel = weights->kernel + 9 * (output * layer->inputs + input);
                int sum = 0;
                for (int tap = 0; tap < 9; tap++)
                    sum += G[point / 6][tap / 3] * kernel[tap] * G[point % 6][tap % 3];
                packed[((point * layer->in_stride + input) / 2 * width + output - first) * 2 + input % 2] =
                    (int16_t)sum;
            }
        layer->bias[output] = (int32_t)((uint32_t)layer->bias[output] * 576u);
        layer->gain[output] /= 64;
    }
}

static float keys_cubic(float distance) {
    const float a = -0.75f, x = fabsf(distance);
    return x <= 1 ? ((a + 2) * x - (a + 3)) * x * x + 1 : ((a * x - 5 * a) * x + 8 * a) * x - 4 * a;
}

static void cubic_init(Cubic *cubic, int scale) {
    cubic->scale = scale;
    for (int phase = 0; phase < scale; phase++)
        for (int tap = 0; tap < 4; tap++) {
            int pixel = tap - 2 + (2 * phase >= scale);
            cubic->weights[phase][tap] = keys_cubic(((float)phase + 0.5f) / (float)scale - 0.5f - (float)pixel);
        }
}

/* With the block's own address before it. */
static void *aligned_zeros(size_t bytes) {
    uint8_t *block = calloc(bytes + sizeof(void *) + MAX_VECTOR, 1);
    if (!block)
        return NULL;
    uint8_t *aligned = block + sizeof(void *) + (MAX_VECTOR - (uintptr_t)(block + sizeof(void *)) % MAX_VECTOR);
    memcpy(aligned - sizeof(void *), &block, sizeof(void *));
    return aligned;
}

const char *network_init(Network *network, const Path *path, int scale, int fold, const Weights *all, int count) {
    *network = (Network){.path = *path, .scale = scale, .fold = fold, .has_edge_order = scale == 4};
    if ((scale != 2 && scale != 4 && !(scale == 1 && fold == 2)) || (fold != 1 && fold != 2) || count < 2 ||
        count > MAX_LAYERS)
        return "the architecture is not known";
    cubic_init(&network->cubic, scale);
    for (int index = 0; index < count; index++) {
        const Weights *weights = &all[index];
        bool is_last = index == count - 1;
        int inputs = index ? all[index - 1].outputs : fold * fold;
        const char *why = refusal(weights, inputs, is_last ? scale * fold * scale * fold : weights->outputs, is_last);
        if (why)
            return why;
        Layer *layer = &network->layers[index];
        *layer = (Layer){.inputs = inputs, .outputs = weights->outputs, .size = weights->size, .is_last = is_last};
        layer->in_stride = index ? round_up(inputs, CHANNEL_STEP) : 4;
        layer->out_stride = round_up(layer->outputs, CHANNEL_STEP);
        /* Without a fold, the first layer's four bytes are a pixel and those to its right. */
        int column_stride = index == 0 && fold == 1 ? 1 : layer->in_stride;
        layer->row_taps = round_up(layer->size * column_stride, 4) / 4;
        layer->is_winograd = path->winograd && index > 0 && layer->size == 3;
        memcpy(layer->bias, weights->bias, (size_t)layer->outputs * sizeof(int32_t));
        memcpy(layer->gain, weights->gain, (size_t)layer->outputs * sizeof(float));
        int bytes_per_output = layer->is_winograd ? 36 * 2 * layer->in_stride : layer->size * layer->row_taps * 4;
        if (!(layer->kernel = aligned_zeros((size_t)(bytes_per_output * layer->out_stride))))
            return "there is no memory for the weights";
        network->count++;
        if (layer->is_winograd)
            pack_winograd(layer, weights, path->winograd_block);
        else
            pack_direct(layer, weights, path, column_stride);
    }
    return NULL;
}

void network_free(Network *network) {
    for (; network->count; network->count--)
        free(((void **)network->layers[network->count - 1].kernel)[-1]);
}
