/* The Python module, on the stable ABI. Every type and shape is checked here, before any pointer is used. */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <stdlib.h>
#include <string.h>

#include "kernel.h"

#define CAPSULE "uprez.Network"
#define MAX_SIDE (1 << 20)

/* The buffers that one call has borrowed. */
typedef struct {
    Py_buffer views[3 * MAX_LAYERS];
    int count;
} Borrowed;

static PyObject *release(Borrowed *borrowed, PyObject *result) {
    while (borrowed->count)
        PyBuffer_Release(&borrowed->views[--borrowed->count]);
    return result;
}

static bool refuse(const char *why) {
    PyErr_SetString(PyExc_ValueError, why);
    return false;
}

/* An array's items: their size, and the codes of Python's `struct` that may describe them. */
typedef struct {
    Py_ssize_t bytes;
    const char *codes;
} Type;

static const Type UINT8 = {1, "B"}, INT8 = {1, "b"}, INT32 = {4, "il"}, FLOAT32 = {4, "f"};
static const Type RESIDUAL = {1, "Bb"}; /* signed bytes, which may be kept in a plane of pixels */

static bool has_type(const Py_buffer *view, Type type) {
    const char *format = view->format ? view->format : "B";
    format += format[0] == '@' || format[0] == '=';
    return view->itemsize == type.bytes && format[0] && !format[1] && strchr(type.codes, format[0]);
}

static Py_buffer *borrow(Borrowed *borrowed, PyObject *array, int flags, int dimensions, Type type) {
    Py_buffer *view = &borrowed->views[borrowed->count];
    if (PyObject_GetBuffer(array, view, flags | PyBUF_FORMAT) < 0)
        return NULL;
    borrowed->count++;
    bool fits = view->ndim == dimensions && has_type(view, type) && (uintptr_t)view->buf % (size_t)type.bytes == 0;
    return fits || refuse("an array has the wrong type or number of dimensions") ? view : NULL;
}

/* With `like`, it must be `scale` times that plane's size, or None if it is optional. */
static bool borrow_plane(Borrowed *borrowed, PyObject *array, int flags, Type type, const Plane *like, int scale,
                         Plane *plane) {
    *plane = (Plane){0};
    if (array == Py_None && like)
        return true;
    Py_buffer *view = borrow(borrowed, array, PyBUF_STRIDES | flags, 2, type);
    if (!view)
        return false;
    Py_ssize_t height = view->shape[0], width = view->shape[1];
    if (height < 1 || width < 1 || height > MAX_SIDE || width > MAX_SIDE || (width > 1 && view->strides[1] != 1) ||
        (like && (height != like->height * scale || width != like->width * scale)))
        return refuse("a plane has the wrong size, or gaps in its rows");
    *plane = (Plane){view->buf, view->strides[0], (int)width, (int)height};
    return true;
}

static PyObject *paths(PyObject *module, PyObject *nothing) {
    (void)module, (void)nothing;
    Path usable[MAX_PATHS];
    int count = usable_paths(usable);
    PyObject *names = PyTuple_New(count);
    for (int index = 0; names && index < count; index++) {
        PyObject *name = PyUnicode_FromString(usable[index].name);
        if (!name || PyTuple_SetItem(names, index, name) < 0)
            Py_CLEAR(names);
    }
    return names;
}

static void destroy(PyObject *capsule) {
    Network *network = PyCapsule_GetPointer(capsule, CAPSULE);
    network_free(network);
    free(network);
}

static bool borrow_weights(Borrowed *borrowed, PyObject *layer, Weights *weights) {
    PyObject *arrays[3];
    Py_buffer *kernel, *bias, *gain;
    if (!(PyTuple_Check(layer) || refuse("a layer is a tuple of kernel, bias and gain")) ||
        !PyArg_ParseTuple(layer, "OOO", &arrays[0], &arrays[1], &arrays[2]) ||
        !(kernel = borrow(borrowed, arrays[0], PyBUF_C_CONTIGUOUS, 4, INT8)) ||
        !(bias = borrow(borrowed, arrays[1], PyBUF_C_CONTIGUOUS, 1, INT32)) ||
        !(gain = borrow(borrowed, arrays[2], PyBUF_C_CONTIGUOUS, 1, FLOAT32)))
        return false;
    const Py_ssize_t *shape = kernel->shape;
    if (shape[0] > MAX_CHANNELS || shape[1] > MAX_CHANNELS || shape[2] > 3 || shape[2] != shape[3] ||
        bias->shape[0] != shape[0] || gain->shape[0] != shape[0])
        return refuse("a layer's arrays do not fit together");
    *weights = (Weights){(int)shape[1], (int)shape[0], (int)shape[2], kernel->buf, bias->buf, gain->buf};
    return true;
}

static PyObject *create(PyObject *module, PyObject *arguments) {
    (void)module;
    const char *name;
    int scale, fold, has_edge_order = 1;
    PyObject *layers;
    if (!PyArg_ParseTuple(arguments, "siiO!|p", &name, &scale, &fold, &PyTuple_Type, &layers, &has_edge_order))
        return NULL;
    Path usable[MAX_PATHS];
    int chosen = usable_paths(usable) - 1;
    while (chosen >= 0 && strcmp(usable[chosen].name, name))
        chosen--;
    Py_ssize_t count = PyTuple_Size(layers);
    if (chosen < 0 || count > MAX_LAYERS)
        return refuse(chosen < 0 ? "this CPU has no such path" : "there are too many layers"), NULL;
    Borrowed borrowed = {.count = 0};
    Weights weights[MAX_LAYERS];
    for (int index = 0; index < count; index++)
        if (!borrow_weights(&borrowed, PyTuple_GetItem(layers, index), &weights[index]))
            return release(&borrowed, NULL);
    Network *network = malloc(sizeof(Network));
    if (!network)
        return release(&borrowed, PyErr_NoMemory());
    const char *why = network_init(network, &usable[chosen], scale, fold, weights, (int)count);
    network->has_edge_order = network->has_edge_order && has_edge_order;
    PyObject *capsule = !why || refuse(why) ? PyCapsule_New(network, CAPSULE, destroy) : NULL;
    if (!capsule) {
        network_free(network);
        free(network);
    }
    return release(&borrowed, capsule);
}

static PyObject *scratch_bytes(PyObject *module, PyObject *capsule) {
    (void)module;
    const Network *network = PyCapsule_GetPointer(capsule, CAPSULE);
    return network ? PyLong_FromSize_t(network_scratch_bytes(network)) : NULL;
}

static PyObject *apply(PyObject *arguments, bool runs_network) {
    PyObject *capsule, *arrays[5] = {[4] = Py_None};
    Rect rect;
    int weight;
    if (!PyArg_ParseTuple(arguments, "OOO(iiii)OOi|O", &capsule, &arrays[0], &arrays[1], &rect.top, &rect.bottom,
                          &rect.left, &rect.right, &arrays[2], &arrays[3], &weight, &arrays[4]))
        return NULL;
    const Network *network = PyCapsule_GetPointer(capsule, CAPSULE);
    Borrowed borrowed = {.count = 0};
    Py_buffer *scratch;
    Plane luma, residual, picture, weights;
    if (!network || !(scratch = borrow(&borrowed, arrays[0], PyBUF_C_CONTIGUOUS | PyBUF_WRITABLE, 1, UINT8)) ||
        !borrow_plane(&borrowed, arrays[1], 0, UINT8, NULL, 1, &luma) ||
        !borrow_plane(&borrowed, arrays[2], PyBUF_WRITABLE, RESIDUAL, &luma, network->scale, &residual) ||
        !borrow_plane(&borrowed, arrays[3], PyBUF_WRITABLE, UINT8, &luma, network->scale, &picture) ||
        !borrow_plane(&borrowed, arrays[4], 0, INT8, &luma, network->scale, &weights))
        return release(&borrowed, NULL);
    bool is_inside = 0 <= rect.top && rect.top < rect.bottom && rect.bottom <= luma.height && 0 <= rect.left &&
                     rect.left < rect.right && rect.right <= luma.width && (rect.top | rect.left) % network->fold == 0;
    if (!is_inside || (size_t)scratch->len < network_scratch_bytes(network) || weight < 0 || weight > 127 ||
        (!runs_network && !(residual.data && picture.data)))
        return refuse("the rectangle, the scratch, the weight or a plane does not fit"), release(&borrowed, NULL);
    PyThreadState *state = PyEval_SaveThread();
    if (runs_network)
        network_run(network, scratch->buf, luma, rect, residual, picture, weight);
    else
        network_compose(network, scratch->buf, luma, rect, residual, weights, weight, picture);
    PyEval_RestoreThread(state);
    return release(&borrowed, Py_NewRef(Py_None));
}

static PyObject *run(PyObject *module, PyObject *arguments) { return (void)module, apply(arguments, true); }
static PyObject *compose(PyObject *module, PyObject *arguments) { return (void)module, apply(arguments, false); }

static PyMethodDef methods[] = {
    {"paths", paths, METH_NOARGS, NULL},
    {"create", create, METH_VARARGS, NULL},
    {"scratch_bytes", scratch_bytes, METH_O, NULL},
    {"run", run, METH_VARARGS, NULL},
    {"compose", compose, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void) { return PyModuleDef_Init(&definition); }
