"""A strict stand-in for `cuda.bindings.driver`.

Work on a stream is put off until something waits for it, and a pending download fills its host
buffer with garbage, so a read before the wait goes wrong. Each misuse raises, and is also kept in
`faults` in case the code under test swallows it. What the real driver may refuse of correct code,
such as a capture, it refuses with the real status.
"""

import ctypes
import functools
import itertools
import re
import threading
import time
from collections import Counter

import numpy as np
from cuda.bindings import driver as real

from . import fake_nvrtc

POISON = 0xFF  # NaN, as a float.
_KINDS = "device", "pinned", "stream", "event", "graph", "exec", "module"


class Refusal(Exception):
    """Its argument is a CUresult."""


def _call(needs_context=True):
    def decorate(function):
        @functools.wraps(function)
        def wrapper(self, *arguments):
            start = time.perf_counter()
            with self.lock:
                self.calls[function.__name__] += 1
                self.require(
                    not needs_context or self.has_context(), f"{function.__name__} with no context"
                )
                try:
                    result = function(self, *arguments)
                except Refusal as refusal:
                    return refusal.args
            answer = (real.CUresult.CUDA_SUCCESS, *([] if result is None else [result]))
            self.seconds += time.perf_counter() - start
            return answer

        return wrapper

    return decorate


def host_bytes(address, size):
    return np.frombuffer((ctypes.c_byte * size).from_address(address), np.uint8)


class Driver:
    CUresult, CUdevice_attribute = real.CUresult, real.CUdevice_attribute
    CUstream_flags, CUstreamCaptureMode = real.CUstream_flags, real.CUstreamCaptureMode
    CUmemorytype, CUDA_MEMCPY3D = real.CUmemorytype, real.CUDA_MEMCPY3D

    def __init__(self):
        self.lock, self._thread = threading.RLock(), threading.local()
        self.calls, self.faults, self.seconds = Counter(), [], 0.0
        self.version, self.capability = 13000, 86
        self.broken = ""  # A pattern for the names of our kernels that write nothing.
        self.captures_to_break = 0  # As another thread's work may.
        self.scale_error = 0.0  # What its engines add to each log(scale)...
        self.pixel_error = 0  # ...and to each pixel.
        self.live = {kind: {} for kind in _KINDS}
        self._handles, self._capturing = itertools.count(1), {}

    def require(self, condition, fault):
        if not condition:
            self.faults.append(fault)
            raise AssertionError(fault)

    def has_context(self):
        return getattr(self._thread, "depth", 0) > 0

    def _new(self, kind, value, handle=None):
        handle = handle or next(self._handles) << 32
        self.live[kind][handle] = value
        return handle

    def _get(self, kind, handle):
        self.require(int(handle) in self.live[kind], f"a freed, misaligned or unknown {kind}")
        return self.live[kind][int(handle)]

    def _free(self, kind, handle):
        self._get(kind, handle)
        del self.live[kind][int(handle)]

    def memory(self, address, size):
        block = self._get("device", address)
        self.require(size <= len(block), "past the end of a device buffer")
        return block[:size]

    def enqueue(self, stream, work, at_once=lambda: None):
        """`at_once` runs whenever the work is put on the stream, also by a graph's launch."""
        if int(stream) in self._capturing:
            if self._capturing[int(stream)] is None:
                raise Refusal(real.CUresult.CUDA_ERROR_STREAM_CAPTURE_INVALIDATED)
            self._capturing[int(stream)].append((work, at_once))
        else:
            at_once()
            self._get("stream", stream).append(work)

    def capturing(self, stream):
        return int(stream) in self._capturing

    @_call(needs_context=False)
    def cuInit(self, flags):
        self.require(flags == 0, "cuInit takes 0")

    @_call(needs_context=False)
    def cuDeviceGet(self, ordinal):
        return ordinal

    @_call(needs_context=False)
    def cuDriverGetVersion(self):
        return self.version

    @_call(needs_context=False)
    def cuDeviceGetName(self, length, device):
        return b"Stand-in GPU\0".ljust(length)

    @_call(needs_context=False)
    def cuDeviceGetAttribute(self, attribute, device):
        return divmod(self.capability, 10)[attribute.name.endswith("MINOR")]

    @_call(needs_context=False)
    def cuDeviceTotalMem(self, device):
        return 8 << 30

    @_call(needs_context=False)
    def cuDevicePrimaryCtxRetain(self, device):
        return "primary"

    @_call(needs_context=False)
    def cuCtxPushCurrent(self, context):
        self.require(context == "primary", "not the primary context")
        self._thread.depth = getattr(self._thread, "depth", 0) + 1

    @_call()
    def cuCtxPopCurrent(self):
        self._thread.depth -= 1
        return "primary"

    @_call()
    def cuMemAlloc(self, size):
        self.require(size > 0, "an empty allocation")
        return self._new("device", np.full(size, POISON, np.uint8))

    @_call()
    def cuMemFree(self, address):
        self._free("device", address)

    @_call()
    def cuMemHostAlloc(self, size, flags):
        block = np.full(size, POISON, np.uint8)
        return self._new("pinned", block, block.ctypes.data)

    @_call()
    def cuMemFreeHost(self, address):
        self._get("pinned", address).fill(POISON)
        self._free("pinned", address)

    @_call()
    def cuStreamCreate(self, flags):
        return self._new("stream", [])

    @_call()
    def cuStreamDestroy(self, stream):
        self._free("stream", stream)

    @_call()
    def cuMemcpyHtoDAsync(self, target, source, size, stream):
        sent, pinned = [], source in self.live["pinned"]
        self.calls["unpinned upload"] += not pinned

        def copy():
            now = self._get("pinned", source)[:size] if pinned else host_bytes(source, size)
            self.require(
                np.array_equal(sent.pop(0), now), "a host buffer changed during its upload"
            )
            self.memory(target, size)[:] = now
            self.calls["bytes up"] += size

        self.enqueue(stream, copy, lambda: sent.append(host_bytes(source, size).copy()))

    @_call()
    def cuMemcpyDtoHAsync(self, target, source, size, stream):
        def copy():
            self._get("pinned", target)[:size] = self.memory(source, size)
            self.calls["bytes down"] += size

        self.enqueue(stream, copy, lambda: self._get("pinned", target).fill(POISON))

    @_call()
    def cuMemsetD8Async(self, target, value, size, stream):
        self.enqueue(stream, lambda: self.memory(target, size).fill(value))

    @_call()
    def cuMemcpy3DAsync(self, copy, stream):
        def view(end):
            address, pitch, height, top, left = (
                int(getattr(copy, end + field))
                for field in ("Device", "Pitch", "Height", "Y", "XInBytes")
            )
            bottom, right = top + copy.Height, left + copy.WidthInBytes
            self.require(bottom <= height and right <= pitch, "a copy leaves its plane")
            planes = self.memory(address, copy.Depth * height * pitch).reshape(-1, height, pitch)
            return planes[:, top:bottom, left:right]

        self.enqueue(stream, lambda: np.copyto(view("dst"), view("src")))

    @_call()
    def cuModuleLoadData(self, image):
        return self._new("module", fake_nvrtc.load(image))

    @_call()
    def cuModuleUnload(self, module):
        self._free("module", module)

    @_call()
    def cuModuleGetFunction(self, module, name):
        return module, self._get("module", module)[name.decode()]

    @_call()
    def cuLaunchKernel(self, function, x, y, z, threads, down, deep, shared, stream, given, extra):
        (module, kernel), grid = function, (x, y, z)
        self.require(
            (threads, down, deep, shared, extra) == (kernel.threads, 1, 1, 0, 0), "a block"
        )
        self.require(min(grid) > 0 and max(y, z) < 1 << 16, "a grid that no GPU takes")
        places = (ctypes.c_void_p * len(kernel.pointers)).from_address(given)
        values = [  # They are copied now, as the real driver copies them.
            (ctypes.c_ulong if is_pointer else ctypes.c_int).from_address(place).value
            for place, is_pointer in zip(places, kernel.pointers, strict=True)
        ]

        def on_host(address):
            block, offset = self._get("device", address >> 32 << 32), address % (1 << 32)
            self.require(offset < len(block), "past the end of a device buffer")
            return block.ctypes.data + offset

        def run():
            self._get("module", module)
            self.calls["kernel"] += 1
            if not (self.broken and re.match(self.broken, kernel.name)):
                each = zip(values, kernel.pointers, strict=True)
                arguments = [on_host(value) if is_pointer else value for value, is_pointer in each]
                self.require(kernel.run(arguments, grid), "threads part ways at a barrier")

        self.enqueue(stream, run)

    @_call()
    def cuStreamSynchronize(self, stream):
        self.require(not self.capturing(stream), "a wait during a capture")
        queue = self._get("stream", stream)
        while queue:
            queue.pop(0)()

    @_call()
    def cuEventCreate(self, flags):
        return self._new("event", {})

    @_call()
    def cuEventDestroy(self, event):
        self._free("event", event)

    @_call()
    def cuEventRecord(self, event, stream):
        self.require(not self.capturing(stream), "an event during a capture")
        state = self._get("event", event)
        state.update(stream=stream, time=None)
        self.enqueue(stream, lambda: state.update(time=time.perf_counter()))

    @_call()
    def cuEventElapsedTime(self, start, end):
        times = [self._get("event", event).get("time") for event in (start, end)]
        self.require(None not in times, "an event is not finished")
        return 1000 * (times[1] - times[0])

    @_call()
    def cuStreamBeginCapture(self, stream, mode):
        self.require(not self.capturing(stream), "a capture within a capture")
        self._capturing[stream] = None if self.captures_to_break else []
        self.captures_to_break -= bool(self.captures_to_break)

    @_call()
    def cuStreamEndCapture(self, stream):
        if (captured := self._capturing.pop(stream)) is None:
            raise Refusal(real.CUresult.CUDA_ERROR_STREAM_CAPTURE_INVALIDATED)
        return self._new("graph", captured)

    @_call()
    def cuGraphInstantiate(self, graph, flags):
        return self._new("exec", list(self._get("graph", graph)))

    @_call()
    def cuGraphLaunch(self, executable, stream):
        for work, at_once in self._get("exec", executable):
            self.enqueue(stream, work, at_once)

    @_call()
    def cuGraphDestroy(self, graph):
        self._free("graph", graph)

    @_call()
    def cuGraphExecDestroy(self, executable):
        self._free("exec", executable)
