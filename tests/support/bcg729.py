"""bcg729 as a peer for tests and benchmarks. It is under the GPL, so the default build never loads it.

As a program, `bcg729.py encode|encode-dtx|decode FILE` writes to the standard output. Samples are
16 bits at 8 kHz. A frame lasts 20 ms, as in G.729.1, and is written as its size and its octets: 20
for speech, 2 for a SID and none if untransmitted. A size of 255 stands for a lost frame.
`dtx-sizes` writes only the size of each G.729 frame of 10 ms, with DTX.
"""

import ctypes
import sys
from pathlib import Path

LOST = 255
HALF_BYTES = 160

library = ctypes.CDLL("libbcg729.so.0")
library.initBcg729EncoderChannel.restype = ctypes.c_void_p
library.initBcg729DecoderChannel.restype = ctypes.c_void_p


def encode_halves(samples: bytes, dtx: bool) -> list[bytes]:
    """The G.729 frames of `samples`, of 10 ms each."""
    encoder = ctypes.c_void_p(library.initBcg729EncoderChannel(dtx))
    octets, size = ctypes.create_string_buffer(10), ctypes.c_uint8()
    halves = []
    for start in range(0, len(samples) - HALF_BYTES + 1, HALF_BYTES):
        half = samples[start : start + HALF_BYTES]
        library.bcg729Encoder(encoder, half, octets, ctypes.byref(size))
        halves.append(octets.raw[: size.value])
    library.closeBcg729EncoderChannel(encoder)
    return halves


def encode(samples, dtx):
    """The frames of `samples`. One that is only half speech counts as part of the pause."""
    halves = encode_halves(samples, dtx)
    return [
        first + second
        if len(first + second) == 20
        else next((half for half in (second, first) if len(half) == 2), b"")
        for first, second in zip(halves[::2], halves[1::2])
    ]


def decode_halves(halves: list[bytes | None]) -> bytes:
    """The samples of G.729 frames, in which None is a lost one."""
    decoder = ctypes.c_void_p(library.initBcg729DecoderChannel())
    output, samples = ctypes.create_string_buffer(HALF_BYTES), []
    for half in halves:
        is_lost, size = half is None, len(half or b"")
        is_pause = not is_lost and size < 10
        library.bcg729Decoder(decoder, half or None, size, is_lost, is_pause, 0, output)
        samples.append(output.raw)
    library.closeBcg729DecoderChannel(decoder)
    return b"".join(samples)


def decode(frames):
    """The samples of `frames`, in which None is a lost one."""
    return decode_halves([frame and frame[at : at + 10] for frame in frames for at in (0, 10)])


def read_frames(octets):
    octets = iter(octets)
    for size in octets:
        yield None if size == LOST else bytes(next(octets) for _ in range(size))


if __name__ == "__main__":
    job, content = sys.argv[1], Path(sys.argv[2]).read_bytes()
    if job == "decode":
        sys.stdout.buffer.write(decode(read_frames(content)))
    elif job == "dtx-sizes":
        sys.stdout.buffer.write(bytes(map(len, encode_halves(content, dtx=True))))
    else:
        for frame in encode(content, dtx=job == "encode-dtx"):
            sys.stdout.buffer.write(bytes([len(frame)]) + frame)
