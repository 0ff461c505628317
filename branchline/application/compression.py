"""Zstandard for stored JSON. A frame is told from plain JSON by its magic number."""

import threading

import zstandard

_WORTH_TRYING = 512


class _PerThread(threading.local):
    # A zstandard context may not be used by two threads at once.
    def __init__(self) -> None:
        self.compressor = zstandard.ZstdCompressor(level=3, write_checksum=True)
        self.decompressor = zstandard.ZstdDecompressor()


_contexts = _PerThread()


def compress(encoded: bytes) -> bytes:
    if len(encoded) < _WORTH_TRYING:
        return encoded
    return min(encoded, _contexts.compressor.compress(encoded), key=len)


def decompress(stored: bytes) -> bytes:
    if stored.startswith(zstandard.FRAME_HEADER):
        return _contexts.decompressor.decompress(stored)
    return stored
