//! What our depayloaders need and `RTPBaseDepayload` leaves to them.

pub mod gap_budget;

use gst_rtp::RTPBaseDepayload;
use gst_rtp::prelude::*;

use crate::base::counters::Counter;
use crate::base::refusal::Refusal;

pub type Packet<'a> = gst_rtp::RTPBuffer<'a, gst_rtp::rtp_buffer::Readable>;

/// Call when the element is constructed. Caps that lack a field then reach `set_caps`, which can
/// do without the field or name it.
pub fn accept_incomplete_caps(depay: &RTPBaseDepayload) {
    depay
        .sink_pad()
        .set_pad_flags(gst::PadFlags::ACCEPT_TEMPLATE | gst::PadFlags::ACCEPT_INTERSECT);
}

/// The base class divides by this when the caps have a `clock-base`, as RTSP's do.
pub fn set_clock_rate(depay: &RTPBaseDepayload, rate: u32) {
    // SAFETY: subclasses are meant to set this public field, which the bindings do not offer.
    // `depay` keeps it alive, and only the streaming thread writes it.
    unsafe { (*depay.as_ptr()).clock_rate = rate }
}

/// A packet's payload. The bindings map the buffer a second time for it, which costs a tenth of
/// all the work on a small packet, although the header's map usually covers it.
pub fn payload_of<'a>(packet: &'a Packet) -> &'a [u8] {
    // SAFETY: the bindings do not offer these public fields. A mapped RTP buffer always has its
    // first memory mapped, for as long as `packet` lives.
    let (first_memory, [header, extension, ..]) = unsafe {
        let gst_rtp::ffi::GstRTPBuffer { map, size, .. } = &*packet.as_ptr();
        (
            std::slice::from_raw_parts(map[0].data.cast_const(), map[0].size),
            *size,
        )
    };
    let start = header + extension;
    (first_memory.get(start..start + packet.payload_size() as usize))
        .or_else(|| packet.payload().ok())
        .unwrap_or_default()
}

/// Whether to choose the output again. The bindings take a lock for this.
pub fn needs_reconfigure(depay: &RTPBaseDepayload) -> bool {
    // SAFETY: this is the macro GST_PAD_NEEDS_RECONFIGURE. The flags are one aligned word, and
    // `depay` keeps its pad alive.
    let flags = unsafe { (&raw const (*depay.src_pad().as_ptr()).object.flags).read_volatile() };
    flags & gst::PadFlags::NEED_RECONFIGURE.bits() != 0
}

/// Sets the first structure of `choices` that downstream takes, and returns its index.
pub fn choose_output(depay: &RTPBaseDepayload, choices: &gst::Caps) -> Result<usize, Refusal> {
    let pad = depay.src_pad();
    let accepted = pad.peer_query_caps(Some(choices));
    for (index, choice) in choices.iter().enumerate() {
        let caps = gst::Caps::from(choice.to_owned());
        if accepted.can_intersect(&caps) {
            if pad.current_caps().as_ref() != Some(&caps) {
                // Should this fail, the next buffer's flow return says so.
                pad.push_event(gst::event::Caps::new(&caps));
            }
            return Ok(index);
        }
    }
    pad.mark_reconfigure();
    Err(Refusal(format!(
        "Downstream wants {}, but the stream gives {choices}. Correct its caps, or convert.",
        pad.peer_query_caps(None)
    )))
}

/// The base class sends its segment with the first buffer, but a gap needs one too.
pub fn prepare_for_gap(depay: &RTPBaseDepayload) {
    if depay
        .src_pad()
        .sticky_event::<gst::event::Segment>(0)
        .is_none()
        && let Some(segment) = depay.sink_pad().sticky_event::<gst::event::Segment>(0)
    {
        depay.src_pad().push_event(segment);
    }
}

/// Whether `message` should reach the bus. The base class warns about every packet that is not
/// RTP; this counts them and lets the first through. Our own warnings have another code.
pub fn passes_flood_guard(message: &gst::Message, invalid_packets: &Counter) -> bool {
    match message.view() {
        gst::MessageView::Warning(warning) if warning.error().matches(gst::StreamError::Decode) => {
            invalid_packets.add(1)
        }
        _ => true,
    }
}

/// How a packet relates to the one before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Succession {
    /// The first packet of the stream, of a new SSRC, or of a sender that has started again.
    NewSource,
    Next,
    /// This many packets are missing. The base class drops duplicates and stragglers.
    AfterLoss(u16),
}

#[derive(Debug, Default)]
pub struct Sequence {
    last: Option<(u32, u16)>,
}

impl Sequence {
    pub fn follow(&mut self, packet: &Packet) -> Succession {
        let (ssrc, number) = (packet.ssrc(), packet.seq());
        match self.last.replace((ssrc, number)) {
            Some((last_ssrc, last)) if last_ssrc == ssrc => {
                match number.wrapping_sub(last).wrapping_sub(1) {
                    0 => Succession::Next,
                    missing @ ..0x8000 => Succession::AfterLoss(missing),
                    _ => Succession::NewSource,
                }
            }
            _ => Succession::NewSource,
        }
    }
}
