"""Cross-fitted control variates: less noise in a sample, with the same expectation.

If z is known to have the mean 0, then y − z·β has the mean of y for any fixed β. Least squares
finds the β that removes the most noise. A β that was fitted to the same sample would bias it, so
each half of the sample is corrected with the β of the other half.
"""

import torch

from distcfr.base.devices import DeviceArray

_RELATIVE_RIDGE = 1e-3
_ABSOLUTE_RIDGE = 1e-3
"""The ridge terms keep the coefficients from becoming huge when there are few rows."""


def subtract_control_variates(values: DeviceArray, variates: DeviceArray) -> DeviceArray:
    """Subtracts from `values` [samples, rows, n] their linear fit to `variates` [samples, rows, K].

    The samples must be independent of each other. The rows of one sample need not be.
    """
    if len(values) < 2:
        return values
    # This runs in PyTorch, whose threads we control. NumPy's would spin beside the other workers.
    variate_halves = torch.as_tensor(variates).tensor_split(2)
    value_halves = torch.as_tensor(values).tensor_split(2)
    corrected = []
    for half, other in ((0, 1), (1, 0)):
        inputs, outputs = variate_halves[other].flatten(0, 1), value_halves[other].flatten(0, 1)
        gram = inputs.T @ inputs
        gram.diagonal().mul_(1 + _RELATIVE_RIDGE).add_(_ABSOLUTE_RIDGE)
        coefficients = torch.linalg.solve_ex(gram, inputs.T @ outputs).result
        corrected.append(value_halves[half] - variate_halves[half] @ coefficients)
    joined = torch.cat(corrected)
    return joined if torch.is_tensor(values) else joined.numpy()
