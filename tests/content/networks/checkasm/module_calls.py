"""Call the Python module in right and wrong ways, for the sanitizers to watch. It prints the paths that it ran."""

import sys

import _native
import numpy as np

random = np.random.default_rng(0)


def layer(inputs, outputs):
    kernel = random.integers(-9, 10, (outputs, inputs, 3, 3), np.int8)
    return kernel, np.zeros(outputs, np.int32), np.full(outputs, 0.01, np.float32)


def changed(values, at, value):
    return (*values[:at], value, *values[at + 1 :])


def assert_refused(function, *arguments):
    try:
        function(*arguments)
    except (ValueError, TypeError, BufferError):
        return
    raise AssertionError(f"{function.__name__} took {arguments}")


def check_create(path, layers):
    for arguments in [
        (2, 2, layers),
        (4, 1, layers),
        (4, 2, layers[1:]),
        (4, 2, layers[:2]),
        (4, 2, layers * 7),
        (4, 2, ()),
    ]:
        assert_refused(_native.create, path, *arguments)
    assert_refused(_native.create, "mmx", 4, 2, layers)
    assert_refused(_native.create, path, 4, 2, (*[layers[1]] * 17, layers[2][:2]))  # with the most buffers borrowed
    kernel, bias, gain = layers[0]
    wrong = [
        [kernel[0], kernel[:0], kernel[::-1], kernel.view(np.uint8), kernel.view(bool), None],
        [bias[1:], bias.view(np.float32), bias.view(np.uint32), bias.view(">i4"), bias.astype(np.int64)],
        [
            gain.astype(float),
            gain.view(np.int32),
            gain * np.nan,
            np.zeros(gain.nbytes + 1, np.uint8)[1:].view(np.float32),
        ],
    ]
    for at, arrays in enumerate(wrong):
        for array in arrays:
            assert_refused(_native.create, path, 4, 2, changed(layers, 0, changed(layers[0], at, array)))


def check_run(network, scratch, luma, residual, picture, weights):
    good = network, scratch, luma, (0, 6, 0, 8), residual, picture, 64
    _native.run(*good)
    whole = picture.copy()
    picture[:] = 0
    _native.compose(*good, weights)
    assert whole.any() and np.array_equal(picture, whole)
    _native.run(*changed(changed(good, 2, luma[::-1].copy()[::-1]), 4, None))  # rows may lie in any order
    assert np.array_equal(picture, whole)
    wrong = [
        [None, scratch],
        [scratch[1:], scratch.view(np.int8), scratch.tobytes()],
        [None, luma.T, luma[:0], luma.ravel(), luma.view(np.int8), luma.view(bool), luma.view("S1"), luma.astype(int)],
        [(0, 7, 0, 8), (1, 6, 0, 8), (-2, 6, 0, 8), (0, 6, 0, 9), (2, 2, 0, 8), (0, 6, 0)],
        [luma, residual.view(bool)],
        [picture[1:], picture.view(np.int8), np.broadcast_to(picture[0], picture.shape)],
        [-1, 200],
    ]
    for at, values in enumerate(wrong):
        for value in values:
            assert_refused(_native.run, *changed(good, at, value))
            assert_refused(_native.compose, *changed(good, at, value), weights)
    assert_refused(_native.compose, *changed(good, 4, None), weights)
    assert_refused(_native.compose, *good, weights[1:])
    assert_refused(_native.compose, *good, weights.view(np.uint8))


for path in _native.paths():
    layers = layer(4, 16), layer(16, 16), layer(16, 64)
    network = _native.create(path, 4, 2, layers)
    planes = (
        np.zeros(_native.scratch_bytes(network), np.uint8),
        random.integers(0, 256, (6, 8), np.uint8),
        np.zeros((24, 32), np.uint8),
        np.zeros((24, 32), np.uint8),
        np.full((24, 32), 64, np.int8),
    )
    arrays = [*planes, *(array for each in layers for array in each)]
    references = list(map(sys.getrefcount, arrays))
    check_create(path, layers)
    check_run(network, *planes)
    assert list(map(sys.getrefcount, arrays)) == references, "a buffer was not given back"
    print(path)
