"""One step of a NumPy model, without the Python frames of the general route.

With a few hundred live paths those frames cost more than the model. Only the commonest results
are taken here: any other goes to the task's own checks, so the rules still live in one place.
"""

import numpy as np

from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_IsContiguous, PyBuffer_Release
from cpython.buffer cimport PyObject_GetBuffer

from .vector cimport loops

cdef object ndarray = np.ndarray, float64 = np.dtype(np.float64)


cdef bint is_plain(result, shape) except -1:
    # A C-contiguous array of this shape, of doubles with no NaN among them or of integers.
    cdef Py_buffer view
    if type(result) is not ndarray or result.shape != shape:
        return False
    cdef bint is_double = result.dtype is float64
    if not is_double and result.dtype.kind not in "biu":
        return False
    PyObject_GetBuffer(result, &view, PyBUF_STRIDES)
    cdef bint plain = PyBuffer_IsContiguous(&view, b"C") and not (
        is_double and loops().any_nan(<double*>view.buf, view.len // 8, False)
    )
    PyBuffer_Release(&view)
    return plain


cdef class Caller:
    """``observers`` are pairs: a function of x, and what checks an unusual result of it.

    The step gets its states as the array type ``state_type``. ``guide(x, score, t)``, if given,
    makes a last output.
    """

    cdef object step, check_step, source, observers, state_type, guide
    cdef bint timed

    def __init__(self, step, check_step, source, observers, timed, state_type, guide=None):
        self.step = step
        self.check_step = check_step
        self.source = source
        self.observers = observers
        self.timed = timed
        self.state_type = state_type
        self.guide = guide

    def __call__(self, x, t):
        n = len(x)
        random = self.source(n)
        own = x.copy() if self.state_type is ndarray else x.copy().view(self.state_type)
        moved = self.step(own, t, random) if self.timed else self.step(own, random)
        if type(moved) is not ndarray and type(moved) is self.state_type:
            moved = moved.view(ndarray)
        if not is_plain(moved, x.shape):
            moved = self.check_step(moved, x)
        outputs = [moved.copy()]
        for function, check in self.observers:
            seen = function(outputs[0].copy())
            outputs.append((seen if is_plain(seen, (n,)) else check(seen, moved)).astype(float64))
        if self.guide is not None:
            outputs.append(self.guide(outputs[0], outputs[1], t))
        return outputs
