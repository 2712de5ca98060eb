#!/usr/bin/env python3
"""Connects a G.729.1 phone to a G.711 or G.729 phone, with their key presses, until Ctrl-C.

Run it with the plugin installed, or with GST_PLUGIN_PATH set to its folder. G.711 needs the build
with g7291coreenc. docs/calls.md describes the options.
"""

import argparse
import signal
import struct
import sys
from dataclasses import dataclass

import gi

gi.require_version("Gst", "1.0")
from gi.repository import GLib, Gst

# The payload type of telephone-event (RFC 4733) on both sides. It has the clock rate of the speech.
EVENT_TYPE = 101
# A live mixer puts out audio on time even when none comes in, as during a hold.
STEADY = (
    "audiomixer latency=60000000 output-buffer-duration=20000000"
    " start-time-selection=first discont-wait=0"
)
# The time from a packet's arrival to its departure. Key presses wait for it too, so that they keep
# their place in the speech.
LATENCY = 160 * Gst.MSECOND
PACKET_TIME = "min-ptime=20000000 max-ptime=20000000"


@dataclass
class Codec:
    name: str
    payload_type: int
    rate: int


G7291 = Codec("G7291", 96, 16000)
DECODE = f"rtpg7291depay pause-wait=0 ! g7291coredec ! {STEADY}"
ENCODE = "g7291coreenc dtx=true ! rtpg7291pay dtx=true"
# Each codec, the elements from G.729.1 to it, and those back.
CODECS: dict[str, tuple[Codec, str, str]] = {
    "pcma": (
        Codec("PCMA", 8, 8000),
        f"{DECODE} ! alawenc ! rtppcmapay {PACKET_TIME}",
        f"rtppcmadepay ! alawdec ! {ENCODE}",
    ),
    "pcmu": (
        Codec("PCMU", 0, 8000),
        f"{DECODE} ! mulawenc ! rtppcmupay {PACKET_TIME}",
        f"rtppcmudepay ! mulawdec ! {ENCODE}",
    ),
    "g729": (
        Codec("G729", 18, 8000),
        "rtpg7291depay ! rtpg729pay",
        "rsrtpg729depay ! rtpg7291pay dtx=true",
    ),
}


def caps(codec: Codec) -> str:
    return f"application/x-rtp,media=audio,encoding-name={codec.name},clock-rate={codec.rate}"


class Direction:
    """Receives one codec on a port, and sends another to a peer, as one RTP stream with the keys."""

    def __init__(self, source: Codec, target: Codec, speech: str, local: str, peer: str) -> None:
        self.source, self.target = source, target
        # The SSRC and the RTP timestamp of the last key press, and its timestamp in the output.
        self.key: tuple[int, int] | None = None
        self.key_timestamp = 0
        (address, local_port), (host, port) = local.rsplit(":", 1), peer.rsplit(":", 1)
        events = f"{caps(Codec('TELEPHONE-EVENT', EVENT_TYPE, target.rate))},payload={EVENT_TYPE}"
        self.pipeline: Gst.Pipeline = Gst.parse_launch(
            f"udpsrc name=input address={address} port={local_port} caps={caps(source)}"
            f" ! rtpjitterbuffer name=buffer latency=60 ! {speech} ! rtpmux name=mux"
            f" ! udpsink host={host} port={port} async=false"
            f" appsrc name=keys is-live=true format=time min-latency={LATENCY} caps={events}"
            " ! clocksync ! mux."
        )
        buffer: Gst.Element = self.pipeline.get_by_name("buffer")
        # Without a clock rate for their payload type, it would drop the key presses.
        buffer.connect("request-pt-map", lambda _, __: Gst.Caps.from_string(caps(source)))
        buffer.get_static_pad("src").add_probe(Gst.PadProbeType.BUFFER, self.sort_packet)

    def sort_packet(self, _: Gst.Pad, info: Gst.PadProbeInfo) -> Gst.PadProbeReturn:
        received: Gst.Buffer = info.get_buffer()
        packet: bytes = received.extract_dup(0, received.get_size())
        payload_type = packet[1] & 0x7F
        if payload_type == EVENT_TYPE:
            self.relay_key(packet, received.pts)
        # This plugin's depayloaders skip other types, but those of G.711 would play them.
        if self.source.name.startswith("PCM") and payload_type != self.source.payload_type:
            return Gst.PadProbeReturn.DROP
        return Gst.PadProbeReturn.OK

    def relay_key(self, packet: bytes, time: int) -> None:
        """Converts the start and the duration of a key press to the clock of the output."""
        # The event follows the CSRCs and the header extension (RFC 3550, section 5.3.1).
        start = 12 + 4 * (packet[0] & 15)
        if packet[0] & 0x10:
            start += 4 + 4 * int.from_bytes(packet[start + 2 : start + 4], "big")
        if len(packet) < start + 4:
            return
        timestamp, ssrc = struct.unpack_from("!II", packet, 4)
        if self.key != (ssrc, timestamp):
            self.key = (ssrc, timestamp)
            self.key_timestamp = time * self.target.rate // Gst.SECOND % 2**32
        event, duration = struct.unpack_from("!HH", packet, start)
        duration = min(duration * self.target.rate // self.source.rate, 0xFFFF)
        # rtpmux fills in the sequence number and the SSRC, and adds its offset to the timestamp.
        fields = (0x80, packet[1], 0, self.key_timestamp, 0, event, duration)
        sent: Gst.Buffer = Gst.Buffer.new_wrapped(struct.pack("!BBHIIHH", *fields))
        sent.pts = time + duration * Gst.SECOND // self.target.rate
        self.pipeline.get_by_name("keys").emit("push-buffer", sent)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("codec", choices=CODECS, help="of the other phone")
    for name in ["g7291_local", "g7291_peer", "other_local", "other_peer"]:
        parser.add_argument(name, help="ADDRESS:PORT")
    options: argparse.Namespace = parser.parse_args()

    Gst.init(None)
    other, forth, back = CODECS[options.codec]
    directions: list[Direction] = [
        Direction(G7291, other, forth, options.g7291_local, options.other_peer),
        Direction(other, G7291, back, options.other_local, options.g7291_peer),
    ]
    loop: GLib.MainLoop = GLib.MainLoop()
    errors: list[str] = []

    def stop() -> bool:
        loop.quit()
        return GLib.SOURCE_CONTINUE

    def fail(_: Gst.Bus, message: Gst.Message) -> None:
        errors.append(message.parse_error()[0].message)
        loop.quit()

    for direction in directions:
        pipeline: Gst.Pipeline = direction.pipeline
        bus: Gst.Bus = pipeline.get_bus()
        bus.add_signal_watch()
        bus.connect("message::error", fail)
        bus.connect("message::latency", lambda _, __, own: own.recalculate_latency(), pipeline)
        pipeline.set_state(Gst.State.PLAYING)
    ports = [each.pipeline.get_by_name("input").get_property("port") for each in directions]
    print("Listening on ports", *ports, flush=True)
    for number in [signal.SIGINT, signal.SIGTERM]:
        GLib.unix_signal_add(GLib.PRIORITY_DEFAULT, number, stop)
    loop.run()
    for direction in directions:
        direction.pipeline.set_state(Gst.State.NULL)
    for error in errors:
        print(error, file=sys.stderr)
    return 1 if errors else 0


if __name__ == "__main__":
    sys.exit(main())
