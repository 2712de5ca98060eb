#!/usr/bin/env python3
"""Sends H.261 over a link that loses packets, and prints what the depayloader repaired.

Run it with the plugin installed, or with GST_PLUGIN_PATH set to its folder.
"""

import sys

import gi

gi.require_version("Gst", "1.0")
from gi.repository import Gst


def main() -> int:
    Gst.init(None)
    pipeline: Gst.Pipeline = Gst.parse_launch(
        "videotestsrc num-buffers=100 ! avenc_h261 ! rsrtph261pay mtu=400"
        " ! identity drop-probability=0.05 ! rsrtph261depay name=depay ! avdec_h261 ! fakesink"
    )
    pipeline.set_state(Gst.State.PLAYING)
    ends: Gst.MessageType = Gst.MessageType.EOS | Gst.MessageType.ERROR
    end: Gst.Message = pipeline.get_bus().timed_pop_filtered(Gst.CLOCK_TIME_NONE, ends)
    pipeline.set_state(Gst.State.NULL)
    if end.type == Gst.MessageType.ERROR:
        print(end.parse_error()[0].message, file=sys.stderr)
        return 1
    print(pipeline.get_by_name("depay").get_property("counters").to_string())
    return 0


if __name__ == "__main__":
    sys.exit(main())
