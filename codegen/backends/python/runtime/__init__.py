"""The numerical methods that generated modules carry with them, or share in one `_runtime.py`.

No pricer imports this package: `link` copies its definitions. They are kept as ordinary Python so that they are
linted, typed and tested once. They may import NumPy and the standard library, and SciPy inside a function. Their
names start with an underscore, as no name in a spec can.

The intrinsic `name` of the intermediate form is `_name` here, on arrays. It may have twins: `_name_of_floats` for one
number, `_name_of_duals` for derivatives, and `_name_short`, a shorter and slower one for a module of plain functions.
"""

__all__: list[str] = []
