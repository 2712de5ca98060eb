//! The parts of `RTPBaseDepayload` and its pads that the Rust bindings lack or make slow.

use gst::ClockTime;
use gst::glib::translate::{IntoGlibPtr, try_from_glib};
use gst_rtp::RTPBaseDepayload;
use gst_rtp::prelude::*;

use super::header::Header;
use crate::base::latency;

pub type Rtp<'a> = gst_rtp::RTPBuffer<'a, gst_rtp::rtp_buffer::Readable>;
pub type Flow = Result<gst::FlowSuccess, gst::FlowError>;

/// Tells the base class the clock rate. It divides by that when the caps have a `clock-base`, as
/// RTSP's do.
pub fn set_clock_rate(depay: &RTPBaseDepayload, rate: u32) {
    // SAFETY: subclasses are meant to set this public field, which the bindings do not offer.
    // `depay` keeps it alive, and only the streaming thread writes it.
    unsafe { (*depay.as_ptr()).clock_rate = rate }
}

/// The size of a packet's header, with its extension.
pub fn payload_offset(packet: &Rtp) -> usize {
    // SAFETY: the bindings do not offer this public field, which is set while `packet` lives.
    let [header, extension, ..] = unsafe { (*packet.as_ptr()).size };
    header + extension
}

/// The first memory of a packet, which holds at least its fixed header.
fn first_memory<'a>(packet: &'a Rtp) -> &'a [u8] {
    // SAFETY: the bindings do not offer this public field. A mapped RTP buffer always has its
    // first memory mapped, for as long as `packet` lives.
    unsafe {
        let map = &(*packet.as_ptr()).map[0];
        std::slice::from_raw_parts(map.data.cast_const(), map.size)
    }
}

/// A packet's header and payload. The bindings make a call for each field, and map the buffer a
/// second time for the payload. That is over a tenth of all the work on a small packet.
pub fn read<'a>(packet: &'a Rtp) -> (Header, &'a [u8]) {
    let bytes = first_memory(packet);
    let header = Header::parse(bytes.first_chunk().unwrap_or(&[0; 12]));
    let is_all_there = !header.has_padding && packet.buffer().n_memory() == 1;
    let payload = (bytes.get(payload_offset(packet)..).filter(|_| is_all_there))
        .or_else(|| packet.payload().ok())
        .unwrap_or_default();
    (header, payload)
}

/// Whether the source pad is marked for reconfiguration. The bindings take a lock to find out.
pub fn needs_reconfigure(depay: &RTPBaseDepayload) -> bool {
    // SAFETY: `depay` keeps its pad alive. Like the macro GST_PAD_NEEDS_RECONFIGURE, this reads the
    // flags without the lock that their writers take. They are one aligned word, any bits are a
    // valid value, and the next packet sees a change that this one missed.
    let flags = unsafe { (&raw const (*depay.src_pad().as_ptr()).object.flags).read_volatile() };
    flags & gst::PadFlags::NEED_RECONFIGURE.bits() != 0
}

/// Code that runs around the pad functions of the base class, which has no virtual methods for them.
pub trait PadHooks: 'static {
    /// `chain` hands a buffer or a list to the base class. This is a subclass's only way to
    /// return a flow of its own.
    fn around_chain(element: &gst::Object, chain: impl FnOnce() -> Flow) -> Flow;

    /// How long the element holds back what it has received.
    fn latency(element: &gst::Object) -> ClockTime;
}

/// Wraps the pad functions of `depay` in the hooks `H`. Call it once, during construction.
pub fn install<H: PadHooks>(depay: &RTPBaseDepayload) {
    let sink = depay.sink_pad();
    // SAFETY: the pad is alive, and no other thread knows it yet.
    let (chain, chain_list) =
        unsafe { ((*sink.as_ptr()).chainfunc, (*sink.as_ptr()).chainlistfunc) };
    let (chain, chain_list) = chain.zip(chain_list).expect("the base class sets both");

    let on_buffer = move |pad: &gst::Pad, parent: Option<&gst::Object>, buffer: gst::Buffer| {
        let parent = parent.ok_or(gst::FlowError::Flushing)?;
        // SAFETY: the base class gets the arguments that its own pad would give it, and takes the buffer.
        H::around_chain(parent, || unsafe {
            try_from_glib(chain(pad.as_ptr(), parent.as_ptr(), buffer.into_glib_ptr()))
        })
    };
    let on_list = move |pad: &gst::Pad, parent: Option<&gst::Object>, list: gst::BufferList| {
        let parent = parent.ok_or(gst::FlowError::Flushing)?;
        // SAFETY: the base class gets the arguments that its own pad would give it, and takes the
        // list.
        H::around_chain(parent, || unsafe {
            try_from_glib(chain_list(
                pad.as_ptr(),
                parent.as_ptr(),
                list.into_glib_ptr(),
            ))
        })
    };
    let on_query = |pad: &gst::Pad, parent: Option<&gst::Object>, query: &mut gst::QueryRef| {
        let is_answered = gst::Pad::query_default(pad, parent, query);
        if let (true, Some(parent), gst::QueryViewMut::Latency(query)) =
            (is_answered, parent, query.view_mut())
        {
            latency::add_to_query(query, H::latency(parent));
        }
        is_answered
    };
    // SAFETY: the element is still being constructed, so no other thread can be calling the
    // functions that these replace.
    unsafe {
        sink.set_chain_function(on_buffer);
        sink.set_chain_list_function(on_list);
        depay.src_pad().set_query_function(on_query);
    }
}
