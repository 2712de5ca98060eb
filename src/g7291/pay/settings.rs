//! The properties of `rtpg7291pay`. An MBS is the highest bit rate that one side wants to receive.

use gst::glib;
use gst::prelude::*;

use crate::base::properties::settings;
use crate::g7291::wire::rate::Rate;

settings! {
    #[derive(Debug, Clone, Copy)]
    mbs: u32 = glib::ParamSpecUInt::builder("mbs")
        .nick("MBS")
        .blurb("The highest bit rate that we ask the peer to send, 8000 to 32000 bit/s (0: no \
                request)"),
    peer_mbs: u32 = glib::ParamSpecUInt::builder("peer-mbs")
        .nick("Peer MBS")
        .blurb("The highest bit rate that the peer asks us to send, 8000 to 32000 bit/s (0: the mbs \
                of remote-caps or of the downstream caps, if any)"),
    maxbitrate: u32 = glib::ParamSpecUInt::builder("maxbitrate")
        .nick("Maximum bit rate")
        .blurb("The highest bit rate of the session in either direction, 8000 to 32000 bit/s. Frames \
                of a higher rate are truncated to it")
        .default_value(Rate::HIGHEST.bitrate()),
    dtx: bool = glib::ParamSpecBoolean::builder("dtx")
        .nick("DTX")
        .blurb("Use discontinuous transmission: send silence descriptors (SID) and mark talkspurts. \
                With remote-caps, the peer must agree. A dtx field in the downstream caps overrides \
                this"),
    multicast: bool = glib::ParamSpecBoolean::builder("multicast")
        .nick("Multicast")
        .blurb("The packets go to a multicast group, so no MBS is sent or obeyed, and the maxbitrate \
                and dtx of remote-caps apply as they are"),
}
