"""Zstandard for stored JSON. A frame is told from plain JSON by its magic number."""

import threading

import zstandard

_WORTH_TRYING = 512
_LARGE = 256 * 1024


class _PerThread(threading.local):
    # A zstandard context may not be used by two threads at once.
    def __init__(self) -> None:
        self.compressor = zstandard.ZstdCompressor(level=3, write_checksum=True)
        # An output that is also written to the state stands twice in its event. To store it once,
        # the compressor has to look back further than its usual two megabytes.
        far = zstandard.ZstdCompressionParameters.from_level(
            3, window_log=27, enable_ldm=True, write_checksum=True
        )
        self.far_compressor = zstandard.ZstdCompressor(compression_params=far)
        self.decompressor = zstandard.ZstdDecompressor()


_contexts = _PerThread()


def compress(encoded: bytes) -> bytes:
    if len(encoded) < _WORTH_TRYING:
        return encoded
    compressor = _contexts.compressor if len(encoded) < _LARGE else _contexts.far_compressor
    return min(encoded, compressor.compress(encoded), key=len)


def decompress(stored: bytes) -> bytes:
    if stored.startswith(zstandard.FRAME_HEADER):
        return _contexts.decompressor.decompress(stored)
    return stored
