"""The random inputs of a static model, as functions of standard normals.

An input is F⁻¹(Φ(z)), where F is its cdf and the standard normal z is its *normal score*.
``_reading`` turns what the user gives into ``NormalInputs``, which has a ``Marginal`` for each
input, or into ``JointInputs``, which is made of parts. A marginal without a formula gets a table
from ``_quantile_table`` or ``_discrete``. Only ``CustomInputs`` are not written in normals.
"""
