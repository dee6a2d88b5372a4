# The functions are C only. They are reached with scipy.LowLevelCallable.from_cython.
