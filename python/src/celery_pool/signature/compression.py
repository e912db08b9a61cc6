"""Inflates a body no further than its signed size. Kombu's own decoders have no limit."""

from __future__ import annotations

import io
import zlib

from kombu import compression as codecs


def inflate(body: bytes, compression: str, size: int) -> bytes:
    """Gives a little more than `size` bytes if there are more, and raises whatever the codec raises."""
    limit = size + 1
    if compression in ("application/x-gzip", "gzip", "zlib"):
        return zlib.decompressobj(zlib.MAX_WBITS | 32).decompress(body, limit)
    if compression in ("application/x-bz2", "bzip2", "bzip"):
        return bytes(codecs.bz2.BZ2Decompressor().decompress(body, limit))
    if compression in ("application/x-lzma", "lzma", "xz"):
        return bytes(codecs.lzma.LZMADecompressor(memlimit=256 << 20).decompress(body, limit))
    if compression in ("application/x-brotli", "brotli"):
        return _inflate_brotli(body, limit)
    if compression in ("application/zstd", "zstd", "zstandard"):
        return _inflate_zstd(body, limit)
    return bytes(codecs.decompress(body, compression))


def _inflate_brotli(body: bytes, limit: int) -> bytes:
    decompressor = codecs.brotli.Decompressor()
    if hasattr(decompressor, "can_accept_more_data"):
        return bytes(decompressor.process(body, output_buffer_limit=limit))
    # Before 1.2 it takes no limit, so it is fed a little at a time.
    inflated = bytearray()
    for start in range(0, len(body), 16):
        inflated += decompressor.process(body[start : start + 16])
        if len(inflated) >= limit:
            break
    return bytes(inflated)


def _inflate_zstd(body: bytes, limit: int) -> bytes:
    if hasattr(codecs.zstd, "ZstdFile"):
        return bytes(codecs.zstd.ZstdDecompressor().decompress(body, limit))
    # Before 5.7 Kombu uses the package zstandard.
    return bytes(codecs.zstd.ZstdDecompressor().stream_reader(io.BytesIO(body)).read(limit))
