//! The parts of `RTPBaseDepayload` and its pads that the Rust bindings lack or make slow.

use gst::ClockTime;
use gst::glib::translate::{IntoGlibPtr, try_from_glib};
use gst_rtp::RTPBaseDepayload;
use gst_rtp::prelude::*;

use crate::base::latency;
use crate::base::pads::PadFlow;
use crate::rtp::packet::RtpHeader;

pub type Rtp<'a> = gst_rtp::RTPBuffer<'a, gst_rtp::rtp_buffer::Readable>;

/// Tells the base class the clock rate. It divides by that when the caps have a `clock-base`, as
/// RTSP's do.
pub fn set_clock_rate(depay: &RTPBaseDepayload, rate: u32) {
    // SAFETY: subclasses are meant to set this public field, which the bindings do not offer.
    // `depay` keeps it alive, and only the streaming thread writes it.
    unsafe { (*depay.as_ptr()).clock_rate = rate }
}

/// A packet's header, where its payload starts, and that payload if the first memory holds it all.
/// The bindings make a call for each field, and map the buffer a second time for the payload. That
/// is over a tenth of all the work on a small packet.
#[inline(always)]
pub fn read<'a>(packet: &'a Rtp) -> (RtpHeader, usize, Option<&'a [u8]>) {
    // SAFETY: the bindings do not offer these public fields. A mapped RTP buffer always has its
    // first memory mapped, for as long as `packet` lives.
    let (bytes, [header_size, extension_size, ..]) = unsafe {
        let gst_rtp::ffi::GstRTPBuffer { map, size, .. } = &*packet.as_ptr();
        (
            std::slice::from_raw_parts(map[0].data.cast_const(), map[0].size),
            *size,
        )
    };
    let header = RtpHeader::parse(bytes.first_chunk().unwrap_or(&[0; RtpHeader::SIZE]));
    let is_all_there = !header.has_padding && packet.buffer().n_memory() == 1;
    let offset = header_size + extension_size;
    (header, offset, bytes.get(offset..).filter(|_| is_all_there))
}

/// Shows `inspect` the header and the payload of the packet in `buffer`, if it is RTP.
#[inline(always)]
pub fn peek(buffer: &gst::BufferRef, inspect: impl FnOnce(RtpHeader, &[u8])) -> Option<()> {
    // Mapping the one memory that nearly all packets have costs far less than an RTP map.
    if buffer.n_memory() == 1 {
        let bytes = buffer.peek_memory(0).map_readable().ok()?;
        return RtpHeader::split(&bytes).map(|(header, payload)| inspect(header, payload));
    }
    let packet = Rtp::from_buffer_readable(buffer).ok()?;
    inspect(read(&packet).0, packet.payload().unwrap_or_default());
    Some(())
}

/// A packet that makes the base class forget its sequence number, so that it takes `next` whatever
/// that one's number is. Only a flush or a change of SSRC does that, so this is an empty packet of
/// another SSRC.
pub fn sequence_reset(next: &gst::BufferRef) -> gst::Buffer {
    let mut header = [0; RtpHeader::SIZE];
    let _ = next.copy_to_slice(0, &mut header);
    header[0] = 0x80;
    header[RtpHeader::SIZE - 1] ^= 1;
    let mut packet = gst::Buffer::from_slice(header);
    packet.make_mut().set_pts(next.pts());
    packet
}

/// The chain function of the base class.
#[derive(Debug, Clone, Copy)]
pub struct BaseChain(
    unsafe extern "C" fn(
        *mut gst::ffi::GstPad,
        *mut gst::ffi::GstObject,
        *mut gst::ffi::GstBuffer,
    ) -> gst::ffi::GstFlowReturn,
);

impl BaseChain {
    /// Hands `packet` to the base class. The caller must hold the stream lock.
    #[inline]
    pub fn call(self, depay: &RTPBaseDepayload, packet: gst::Buffer) -> PadFlow {
        let (pad, parent) = (depay.sink_pad().as_ptr(), depay.as_ptr().cast());
        // SAFETY: the base class gets the arguments that its own pad would give it, and takes the buffer.
        unsafe { try_from_glib(self.0(pad, parent, packet.into_glib_ptr())) }
    }
}

/// Code that stands in for pad functions of the base class, which has no virtual methods for them.
pub trait PadHooks: 'static {
    /// This is a subclass's only way to see a late packet, and to return a flow of its own.
    fn chain(element: Option<&gst::Object>, buffer: gst::Buffer) -> PadFlow;

    /// How long the element holds back what it has received.
    fn latency(element: Option<&gst::Object>) -> ClockTime;
}

/// Gives the pads of `depay` the hooks `H`. Call it once, during construction.
pub fn install<H: PadHooks>(depay: &RTPBaseDepayload) -> BaseChain {
    let (sink, src) = (depay.sink_pad(), depay.src_pad());
    // SAFETY: the pad is alive, and no other thread knows it yet.
    let chain = unsafe { (*sink.as_ptr()).chainfunc }.expect("the base class sets it");

    let on_list = |_: &gst::Pad, parent: Option<&gst::Object>, list: gst::BufferList| {
        (list.iter_owned()).try_fold(gst::FlowSuccess::Ok, |_, buffer| H::chain(parent, buffer))
    };
    let on_query = |pad: &gst::Pad, parent: Option<&gst::Object>, query: &mut gst::QueryRef| {
        let is_answered = gst::Pad::query_default(pad, parent, query);
        if let (true, gst::QueryViewMut::Latency(query)) = (is_answered, query.view_mut()) {
            latency::add_to_query(query, H::latency(parent));
        }
        is_answered
    };
    // SAFETY: the element is still being constructed, so no other thread can be calling the
    // functions that these replace.
    unsafe {
        sink.set_chain_function(|_, parent, buffer| H::chain(parent, buffer));
        sink.set_chain_list_function(on_list);
        src.set_query_function(on_query);
    }
    BaseChain(chain)
}
