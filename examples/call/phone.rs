//! The signalling of one phone: it makes offers and answers as SDP text (RFC 3264).
//!
//! The payloaders apply the rules of G.729.1 and H.261. What is left here is the choice of a codec,
//! the addresses, and the formats of other plugins.

use gst::prelude::*;
use gst_sdp::SDPMessage;

use crate::media::{AUDIO, Media, VIDEO};
use crate::sdp_caps::{self, Result, encoding_name};

const G729: &str = "application/x-rtp,media=audio,payload=18,encoding-name=G729,clock-rate=8000";
const KEYS: &str =
    "application/x-rtp,media=audio,payload=101,encoding-name=TELEPHONE-EVENT,clock-rate=16000";

/// The formats of each RTP session, the preferred one first.
type Formats = [Vec<gst::Caps>; 2];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Offer {
    AllCodecs,
    OnlyG729,
    /// We go on sending, and ask the peer to stop.
    Hold,
}

pub struct Phone {
    pub media: Media,
    session_id: u32,
    version: u32,
}

impl Phone {
    pub fn new() -> Result<Self> {
        Ok(Self {
            media: Media::new()?,
            session_id: gst::glib::random_int(),
            version: 0,
        })
    }

    pub fn offer(&mut self, offer: Offer) -> Result<String> {
        let g7291 = self.offered("speech", &["pt", "maxbitrate", "mbs", "dtx"], offer)?;
        let audio = match offer {
            // RFC 4749, section 6.2.1: an offer of G.729.1 should have G.729 after it.
            Offer::AllCodecs | Offer::Hold => vec![g7291, G729.parse()?, KEYS.parse()?],
            Offer::OnlyG729 => vec![G729.parse()?],
        };
        let video = vec![self.offered("video", &["pt", "receive-caps"], offer)?];
        self.write(&[audio, video])
    }

    /// The offer for one of our payloaders. It comes from a spare one with the same `properties`,
    /// because the one that sends must keep to the last agreement until the answer is there.
    fn offered(&self, name: &str, properties: &[&str], offer: Offer) -> Result<gst::Caps> {
        let sending = self.media.element(name);
        let spare = sending.factory().ok_or("no factory")?.create().build()?;
        for name in properties {
            spare.set_property_from_value(name, &sending.property_value(name));
        }
        if offer == Offer::Hold {
            // To offer `sendonly` is to describe ourselves to a peer that only receives.
            let peer: Option<gst::Caps> = sending.property("remote-caps");
            let mut peer = peer.ok_or("there is no call to hold")?;
            peer.make_mut().set("a-recvonly", "");
            spare.set_property("remote-caps", peer);
        }
        Ok(spare.property("local-caps"))
    }

    pub fn answer(&mut self, offer: &str) -> Result<String> {
        let accepted = self.follow(offer)?;
        self.write(&accepted)
    }

    /// Starts to send as the peer's offer or answer says, and returns our side of what was accepted.
    pub fn follow(&self, sdp: &str) -> Result<Formats> {
        let sdp = SDPMessage::parse_buffer(sdp.as_bytes())?;
        let mut accepted = Formats::default();
        for session in [AUDIO, VIDEO] {
            let media = sdp.media(session).ok_or("a media section is missing")?;
            let host = sdp_caps::address(&sdp, media)?;
            let rtcp_port =
                (media.attribute_val("rtcp")).map_or(Ok(media.port() + 1), str::parse)?;
            self.media.send_to("rtp", session, host, media.port());
            self.media.send_to("rtcp", session, host, rtcp_port);

            let theirs = sdp_caps::formats(&sdp, media);
            let codec = theirs.iter().find_map(|format| self.accept(format));
            let codec = codec.ok_or("there is no codec in common")?;
            let keys = (encoding_name(&codec) == "G7291").then(|| self.accept_keys(&theirs));
            accepted[session as usize] = [codec].into_iter().chain(keys.flatten()).collect();
        }
        let codec = encoding_name(&accepted[AUDIO as usize][0]);
        for valve in ["G7291", "G729"] {
            self.media
                .element(valve)
                .set_property("drop", valve != codec);
        }
        Ok(accepted)
    }

    /// Our side of the peer's `format`, if it is a codec that we can agree on.
    fn accept(&self, format: &gst::Caps) -> Option<gst::Caps> {
        let pay = match encoding_name(format) {
            "G7291" => self.media.element("speech"),
            "H261" => self.media.element("video"),
            "G729" => return G729.parse().ok(),
            _ => return None,
        };
        pay.set_property("remote-caps", format);
        Some(pay.property::<gst::Caps>("local-caps")).filter(|ours| !ours.is_empty())
    }

    fn accept_keys(&self, formats: &[gst::Caps]) -> Option<gst::Caps> {
        let mut ours: gst::Caps = KEYS.parse().ok()?;
        ours.make_mut().structure_mut(0)?.remove_field("payload");
        let theirs = formats.iter().find(|format| format.can_intersect(&ours))?;
        let payload_type: i32 = theirs.structure(0)?.get("payload").ok()?;
        (self.media.element("keys")).set_property("pt", payload_type.cast_unsigned());
        ours.make_mut().set("payload", payload_type);
        Some(ours)
    }

    /// The next version of our SDP. From now on, `formats` may arrive.
    fn write(&mut self, formats: &Formats) -> Result<String> {
        self.version += 1;
        let (id, version) = (self.session_id.to_string(), self.version.to_string());
        let mut sdp = SDPMessage::new();
        sdp.set_version("0");
        sdp.set_origin("-", &id, &version, "IN", "IP4", "127.0.0.1");
        sdp.set_session_name("-");
        sdp.set_connection("IN", "IP4", "127.0.0.1", 0, 0);
        for (session, formats) in (0..).zip(formats) {
            formats
                .iter()
                .try_for_each(|format| self.media.expect(format))?;
            let mut media = sdp_caps::media(formats, self.media.port("rtp", session))?;
            media.add_attribute("rtcp", Some(&self.media.port("rtcp", session).to_string()));
            sdp.add_media(media);
        }
        Ok(sdp.as_text()?)
    }
}
