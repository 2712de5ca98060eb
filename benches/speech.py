#!/usr/bin/env python3
"""Speech quality with loss and with DTX, beside bcg729's decoder: `benches/speech.py [FOLDER]...`.

Each folder holds one talker's WAV files, 16-bit mono at 8 kHz. With none, the talkers are those of
Asterisk's prompts. docs/g7291.md gives the packages that this needs, and the method.
"""

import struct
import subprocess
import sys
import tempfile
import wave
from pathlib import Path

import numpy as np
from pesq import pesq

sys.dont_write_bytecode = True
sys.path.append(str(Path(__file__).parents[1] / "tests/support"))
import bcg729

RATE = 8000
FRAME = 160
CLIPS_A_TALKER = 6
# 26 dB below full scale, the usual level of telephone speech.
SPEECH_RMS = 32768 * 10 ** (-26 / 20)
TALKERS = [
    Path("/usr/share/asterisk/sounds", name)
    for name in ["en_US_f_Allison", "fr_CA_f_June", "it_IT_m_Carlo", "ru_RU_f_IvrvoiceRU"]
]
# The name, the share of packets lost, the frames in a packet, and with DTX the SNR in dB.
CASES = [
    ("No loss", 0, 1, None),
    ("5% of packets lost", 0.05, 1, None),
    ("10% lost", 0.1, 1, None),
    ("5% lost, packets of 40 ms", 0.05, 2, None),
    ("5% lost, packets of 60 ms", 0.05, 3, None),
    ("DTX, noise 30 dB below the speech", 0, 1, 30),
    ("DTX, noise 15 dB below", 0, 1, 15),
    ("DTX, noise 30 dB below, 5% lost", 0.05, 1, 30),
]


def rms(samples):
    return np.sqrt(np.mean(samples**2))


def clips_of(folder):
    """Pairs of sentences, with pauses around them."""
    sentences = []
    for path in sorted(folder.glob("*.wav")):
        with wave.open(str(path)) as file:
            if (file.getnchannels(), file.getsampwidth(), file.getframerate()) != (1, 2, RATE):
                sys.exit(f"{path} is not 16-bit mono at 8 kHz.")
            samples = np.frombuffer(file.readframes(file.getnframes()), "<i2").astype(float)
        if 3 * RATE <= len(samples) <= 5 * RATE:
            sentences.append(samples[: len(samples) // FRAME * FRAME] * SPEECH_RMS / rms(samples))
    if len(sentences) < 2:
        sys.exit(f"{folder} does not have two WAV files of 3 to 5 s.")
    pause = np.zeros(RATE * 3 // 5)
    pairs = list(zip(sentences[::2], sentences[1::2]))[:CLIPS_A_TALKER]
    return [np.concatenate([pause, first, pause, pause, second, pause]) for first, second in pairs]


def with_noise(clip, snr, index, rng):
    """Adds noise that is white, or falls towards the treble gently or steeply."""
    pole = [0, 0.6, 0.9][index % 3]
    noise = np.convolve(rng.standard_normal(len(clip)), pole ** np.arange(100), "same")
    return clip + noise * SPEECH_RMS / rms(noise) * 10 ** (-snr / 20)


def with_loss(frames, share, packet_frames, rng):
    is_lost = np.repeat(rng.random(len(frames)) < share, packet_frames)
    return [None if frame and lost else frame for frame, lost in zip(frames, is_lost)]


def g192(frame):
    if frame is None:
        return struct.pack("<2H", 0x6B20, 160) + bytes(320)
    bits = np.unpackbits(np.frombuffer(frame, np.uint8))
    return struct.pack("<2H", 0x6B21, len(bits)) + np.where(bits, 0x81, 0x7F).astype("<u2").tobytes()


def decode(frames, properties):
    with tempfile.NamedTemporaryFile() as file:
        file.write(b"".join(map(g192, frames)))
        file.flush()
        line = f"filesrc location={file.name} ! g192parse ! g7291coredec {properties} ! fdsink"
        return subprocess.check_output(["gst-launch-1.0", "-q", *line.split()])


def scores(clip, index, share, packet_frames, snr):
    rng = np.random.default_rng(index)
    if snr:
        clip = with_noise(clip, snr, index, rng)
    source = clip.round().clip(-32768, 32767).astype(np.int16)
    frames = with_loss(bcg729.encode(source.tobytes(), dtx=bool(snr)), share, packet_frames, rng)
    outputs = [
        decode(frames, "conceal=false comfort-noise=false"),
        decode(frames, ""),
        bcg729.decode(frames),
    ]
    assert all(len(output) == source.nbytes for output in outputs), "samples are missing"
    return [pesq(RATE, source, np.frombuffer(output, np.int16), "nb") for output in outputs]


def encoder_scores(clip: np.ndarray, index: int, snr: int | None) -> list[float]:
    """From the encoder through RTP to the decoder, and bcg729 alone in frames of 10 ms."""
    if snr:
        clip = with_noise(clip, snr, index, np.random.default_rng(index))
    source = clip.round().clip(-32768, 32767).astype(np.int16)
    dtx = bool(snr)
    line = (
        "fdsrc ! rawaudioparse sample-rate=8000 num-channels=1"
        f" ! g7291coreenc dtx={dtx} ! rtpg7291pay dtx={dtx} ! rtpg7291depay ! g7291coredec ! fdsink"
    )
    outputs = [
        subprocess.check_output(["gst-launch-1.0", "-q", *line.split()], input=source.tobytes()),
        bcg729.decode_halves(bcg729.encode_halves(source.tobytes(), dtx)),
    ]
    assert all(len(output) == source.nbytes for output in outputs), "samples are missing"
    return [pesq(RATE, source, np.frombuffer(output, np.int16), "nb") for output in outputs]


def main():
    talkers = [clips_of(Path(folder)) for folder in sys.argv[1:] or TALKERS]
    clips = [(talker, clip) for talker, own in enumerate(talkers) for clip in own]
    owners = np.array([talker for talker, _ in clips])
    print("| Case | Both off | Default | bcg729 | Default less bcg729, by talker |")
    print("|---|--:|--:|--:|--:|")
    for name, *case in CASES:
        table = np.array([scores(clip, index, *case) for index, (_, clip) in enumerate(clips)])
        off, ours, theirs = table.T
        leads = [np.mean((ours - theirs)[owners == talker]) for talker in range(len(talkers))]
        means = f"{off.mean():.2f} | {ours.mean():.2f} | {theirs.mean():.2f}"
        print(f"| {name} | {means} | {min(leads):+.2f} to {max(leads):+.2f} |", flush=True)

    if subprocess.run(["gst-inspect-1.0", "g7291coreenc"], capture_output=True).returncode == 0:
        print("\n| Case | This plugin | bcg729 alone |\n|---|--:|--:|")
        for name, share, _, snr in CASES:
            if share == 0:
                table = [encoder_scores(clip, index, snr) for index, (_, clip) in enumerate(clips)]
                ours, theirs = np.mean(table, axis=0)
                print(f"| {name} | {ours:.2f} | {theirs:.2f} |", flush=True)


if __name__ == "__main__":
    main()
