"""A device whose tensors are on the CPU, but which is as strict as a GPU.

Plain CPU tensors forgive the mistakes that end a run on a GPU. Here it is an error to mix the
device's tensors with the host's or with NumPy arrays, and every copy to the host is counted.
"""

import contextlib

import numpy as np
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map

from distcfr.base.devices import TorchDevice

NAME = "meta"
_MAY_MIX = {"__getitem__", "__setitem__", "copy_", "view_as", "expand_as"}
_READS = {"item", "tolist", "__bool__", "__float__", "__int__", "__index__"}
_UNORDERED_ON_CUDA = {"scatter_add", "scatter_add_", "index_add", "index_add_", "bincount"}


class Remote(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl


def _moved(tensor, kind):
    tensor.__class__ = kind
    return tensor


def _is_remote(value):
    return isinstance(value, Remote)


class Strict(TorchFunctionMode):
    downloaded_bytes = 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name, kwargs = getattr(function, "__name__", ""), dict(kwargs or {})
        is_on_it = bool(args) and _is_remote(args[0])
        if name == "__get__" and is_on_it:
            answers = {"device": torch.device(NAME), "is_cpu": False}
            if function.__self__.__name__ in answers:
                return answers[function.__self__.__name__]
        if name in ("to", "cpu"):
            return self._to(*args, *["cpu"] * (name == "cpu"), **kwargs)
        asks_for_it = kwargs.get("device") is not None and str(kwargs["device"]) == NAME
        given = tree_leaves((args, kwargs))
        if not (asks_for_it or any(map(_is_remote, given))):
            return function(*args, **kwargs)
        self._check(name, args, [] if name == "tensor" else given)
        kwargs |= {"device": "cpu"} if asks_for_it else {}
        result = function(*args, **kwargs)
        return tree_map(lambda x: _moved(x, Remote) if torch.is_tensor(x) else x, result)

    def _check(self, name, args, given):
        assert name not in ("numpy", "__array__"), "A tensor on the device is no NumPy array."
        assert name not in _UNORDERED_ON_CUDA, f"{name} adds in any order on a GPU."
        if name == "cumsum" and args[0].ndim == 1:
            assert not args[0].is_floating_point(), "A long prefix sum adds in any order on a GPU."
        if name in _READS:
            self.downloaded_bytes += args[0].nbytes
        if name == "__setitem__":
            given = [args[0], args[2]]
        elif name in _MAY_MIX:
            given = args[:1]
        for value in given:
            is_array = isinstance(value, np.ndarray) or (torch.is_tensor(value) and value.ndim > 0)
            assert not is_array or _is_remote(value), f"{name} mixes the device with the host."

    def _to(self, tensor, *args, **kwargs):
        dtype = kwargs.get("dtype") or next((x for x in args if isinstance(x, torch.dtype)), None)
        target = kwargs.get("device") or next((x for x in args if x is not dtype), None)
        dtype = target.dtype if torch.is_tensor(target) else dtype
        is_remote = _is_remote(tensor if target is None else target) or str(target) == NAME
        moves = is_remote != _is_remote(tensor)
        self.downloaded_bytes += tensor.nbytes * (moves and not is_remote)
        result = tensor.to(dtype=dtype or tensor.dtype, copy=moves or kwargs.get("copy", False))
        return _moved(result, Remote if is_remote else torch.Tensor)


@contextlib.contextmanager
def strict_device():
    """Gives the device, and the mode that counts its copies. It works in this thread alone."""
    with Strict() as mode:
        yield TorchDevice(NAME), mode
