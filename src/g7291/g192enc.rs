//! `g192enc`: G.729.1 frames into an ITU-T G.192 bitstream file, for the reference decoder.
//!
//! ```sh
//! gst-launch-1.0 -e udpsrc address=127.0.0.1 port=5004 \
//!     caps="application/x-rtp,media=audio,encoding-name=G7291,clock-rate=16000" \
//!     ! rtpjitterbuffer ! rtpg7291depay ! g192enc ! filesink location=call.g192
//! ```

use std::sync::Arc;

use gst::prelude::*;
use gst::subclass::ElementMetadata;
use gst::subclass::prelude::*;
use gst::{ClockTime, glib};
use once_cell::sync::Lazy;

use super::caps;
use super::time::{FRAME_DURATION, MAX_GAP, counts_samples, frames_in};
use super::wire::framer::{Frame, Framer, Framing};
use super::wire::g192::{self, ByteOrder};
use super::wire::rate::{CLOCK_RATE, FRAME_TICKS, Rate};
use crate::base::buffers::{copy_metas, read_input};
use crate::base::gaps::read_gap;
use crate::base::once::Once;
use crate::base::outbox::{Flow, Outbox, Streaming};
use crate::base::pads::{add_pads, chain_pads, pad_templates};
use crate::base::refusal::Refusal;
use crate::base::{debug_category, metadata};

static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| debug_category("g192enc", "G.192 writer"));

/// How long a tick of the RTP clock lasts, in nanoseconds.
const TICK: i64 = ClockTime::SECOND.nseconds() as i64 / CLOCK_RATE as i64;

/// A position in the stream.
#[derive(Debug, Clone, Copy, Default)]
struct Cursor {
    time: Option<ClockTime>,
    /// The offset in samples, if the input counts them. Unlike timestamps, offsets have no jitter.
    offset: Option<u64>,
}

impl Cursor {
    fn after(self, frames: u64) -> Self {
        Self {
            time: (self.time).and_then(|time| time.checked_add(FRAME_DURATION * frames)),
            offset: (self.offset).map(|offset| offset.wrapping_add(FRAME_TICKS * frames)),
        }
    }

    /// How many nanoseconds `later` lies after this, or 0 if that is unknown.
    fn distance_to(self, later: Self) -> i64 {
        match (self.offset.zip(later.offset), self.time.zip(later.time)) {
            (Some((from, to)), _) => (to.wrapping_sub(from) as i64).saturating_mul(TICK),
            (_, Some((from, to))) => to.nseconds().wrapping_sub(from.nseconds()) as i64,
            _ => 0,
        }
    }

    fn buffer(self, frame: impl AsRef<[u8]> + Send + 'static) -> gst::Buffer {
        let mut buffer = gst::Buffer::from_slice(frame);
        buffer.make_mut().set_pts(self.time);
        buffer.make_mut().set_duration(FRAME_DURATION);
        buffer
    }
}

#[derive(Debug, Default)]
struct Writer {
    order: ByteOrder,
    /// Where the next frame of the file belongs.
    next: Cursor,
    /// The rate of the last good frame, which gives an erased frame its size.
    last_rate: Option<Rate>,
    long_gap_warning: Once,
}

#[derive(Debug, Default)]
struct State {
    framer: Framer,
    writer: Writer,
}

pub struct G192Enc {
    sink_pad: gst::Pad,
    src_pad: gst::Pad,
    state: Streaming<State>,
}

impl G192Enc {
    /// Lets `work` change the state, and then sends what it has queued.
    fn run(&self, work: impl FnOnce(&mut State, &Outbox)) -> Flow {
        let push = |frame: gst::Buffer| self.src_pad.push(frame).map(drop);
        self.state.run(self.obj().upcast_ref(), push, work).1
    }

    fn chain(&self, buffer: gst::Buffer) -> Flow {
        if !self.src_pad.has_current_caps() {
            return Err(
                Refusal("The input has no caps. Give it audio/G7291 caps.".into())
                    .post(&*self.obj()),
            );
        }
        self.run(|state, outbox| self.write(state, outbox, &buffer))
    }

    fn write(&self, State { framer, writer }: &mut State, outbox: &Outbox, buffer: &gst::Buffer) {
        if framer.held_ticks() == Some(0) {
            self.move_to(writer, outbox, buffer);
        }
        let Some(bytes) = read_input(outbox, buffer) else {
            return;
        };
        framer.split(&bytes, false, |frame| {
            let octets = match frame {
                Frame::Audio(rate, octets) => {
                    writer.last_rate = Some(rate);
                    octets
                }
                Frame::Sid(octets) => octets,
                Frame::Untransmitted | Frame::Unpaired => &[],
                Frame::Invalid(size) => return outbox.fail(size.to_string()),
            };
            let mut written = writer.next.buffer(g192::write_frame(writer.order, octets));
            copy_metas(buffer, written.make_mut(), "audio");
            outbox.push(written);
            writer.next = writer.next.after(1);
        });
    }

    /// Writes the pause before `buffer`, if there is one.
    fn move_to(&self, writer: &mut Writer, outbox: &Outbox, buffer: &gst::Buffer) {
        let (time, offset) = (
            buffer.pts(),
            counts_samples(buffer, FRAME_TICKS).then(|| buffer.offset()),
        );
        let hole = writer.next.distance_to(Cursor { time, offset });
        self.write_gap(
            writer,
            outbox,
            ClockTime::from_nseconds(hole.max(0) as u64),
            false,
        );
        // The file holds whole frames. The fraction that it is off by stays in the cursor, and
        // counts towards the next pause, so that neither rounding nor jitter adds up.
        let mut fraction = writer.next.distance_to(Cursor { time, offset });
        if fraction.unsigned_abs() >= FRAME_DURATION.nseconds() {
            gst::debug!(
                CAT,
                imp = self,
                "Time steps by {fraction} ns at {}",
                time.display()
            );
            fraction = 0;
        }
        let shifted = time.map(|time| time.nseconds().saturating_add_signed(-fraction));
        writer.next = Cursor {
            time: (shifted.and_then(|time| time.try_into().ok())).or(writer.next.time),
            offset: offset.map(|offset| offset.wrapping_add_signed(-fraction / TICK)),
        };
    }

    /// Writes `duration` as erased frames if it `is_loss`, and else as untransmitted ones.
    fn write_gap(&self, writer: &mut Writer, outbox: &Outbox, duration: ClockTime, is_loss: bool) {
        let at = writer.next.time.display();
        if duration > MAX_GAP {
            gst::debug!(CAT, imp = self, "Left out a gap of {duration} at {at}");
            if writer.long_gap_warning.is_first() {
                outbox.warn(format!(
                    "A gap of {duration:.0} is too long to write, and was left out."
                ));
            }
            writer.next = Cursor::default();
            return;
        }
        let frames = frames_in(duration);
        if frames == 0 {
            return;
        }
        let kind = if is_loss { "erased" } else { "untransmitted" };
        gst::debug!(
            CAT,
            imp = self,
            "Gap of {duration} at {at}: {frames} {kind} frames"
        );
        let frame: Arc<[u8]> = Arc::from(if is_loss {
            g192::write_erased(writer.order, writer.last_rate.unwrap_or(Rate::CORE))
        } else {
            g192::write_frame(writer.order, &[])
        });
        // Each buffer has a memory of its own. A sink maps many buffers at once, and GStreamer
        // allows one memory only 255 mappings.
        let (start, pad) = (writer.next, self.src_pad.clone());
        outbox.then(move |_: &gst::Element| {
            (0..frames)
                .try_for_each(|index| pad.push(start.after(index).buffer(frame.clone())).map(drop))
        });
        writer.next = start.after(frames);
    }

    fn set_caps(&self, caps: &gst::CapsRef) -> Result<(), Refusal> {
        let framing = caps::framing(caps)?;
        if framing == Framing::G729 {
            let text =
                "G.729 must be paired to 20 ms. Put rtpg7291pay ! rtpg7291depay before this.";
            return Err(Refusal(text.into()));
        }
        let accepted = self.src_pad.peer_query_caps(None);
        let (order, output) = (caps::g192().find(|(_, caps)| caps.can_intersect(&accepted)))
            .ok_or_else(|| {
                Refusal(format!(
                    "Downstream wants {accepted}. Set endianness to 1234 or 4321."
                ))
            })?;
        let _ = self.run(|state, outbox| {
            if framing != state.framer.framing() {
                drop_partial_frame(&mut state.framer, outbox);
                state.framer = Framer::new(framing);
            }
            state.writer.order = order;
        });
        self.src_pad.push_event(gst::event::Caps::new(&output));
        Ok(())
    }

    fn sink_event(&self, event: gst::Event) -> bool {
        match event.view() {
            gst::EventView::Caps(caps) => {
                return self
                    .set_caps(caps.caps())
                    .map_err(|refusal| refusal.post(&*self.obj()))
                    .is_ok();
            }
            gst::EventView::Gap(gap) => {
                let (start, end, is_loss) = read_gap(gap);
                let written = self.run(|State { writer, .. }, outbox| {
                    let silence = start.saturating_sub(*writer.next.time.get_or_insert(start));
                    self.write_gap(writer, outbox, silence, false);
                    let rest = end.saturating_sub(writer.next.time.unwrap_or(start));
                    self.write_gap(writer, outbox, rest, is_loss);
                });
                return written.is_ok();
            }
            gst::EventView::Eos(_) => {
                let _ = self.run(|state, outbox| drop_partial_frame(&mut state.framer, outbox));
            }
            gst::EventView::Segment(_) | gst::EventView::FlushStop(_) => {
                let _ = self.run(|state, _| {
                    let (kind, size) = (event.type_(), state.framer.discard());
                    gst::debug!(
                        CAT,
                        imp = self,
                        "Restart at {kind:?}, dropping {size} bytes"
                    );
                    state.writer.next = Cursor::default();
                });
            }
            _ => {}
        }
        gst::Pad::event_default(&self.sink_pad, Some(&*self.obj()), event)
    }
}

fn drop_partial_frame(framer: &mut Framer, outbox: &Outbox) {
    let size = framer.discard();
    if size > 0 {
        outbox.warn(format!(
            "The last frame is cut off after {size} bytes, and was dropped."
        ));
    }
}

glib::wrapper! {
    pub struct Enc(ObjectSubclass<G192Enc>) @extends gst::Element, gst::Object;
}

#[glib::object_subclass]
impl ObjectSubclass for G192Enc {
    const NAME: &'static str = "GstRsG192Enc";
    type Type = Enc;
    type ParentType = gst::Element;

    fn with_class(class: &Self::Class) -> Self {
        let (sink_pad, src_pad) = chain_pads(class, Self::chain, Self::sink_event);
        Self {
            sink_pad,
            src_pad,
            state: Streaming::default(),
        }
    }
}

impl ObjectImpl for G192Enc {
    fn constructed(&self) {
        self.parent_constructed();
        add_pads(&*self.obj(), [&self.sink_pad, &self.src_pad]);
    }
}

impl GstObjectImpl for G192Enc {}

impl ElementImpl for G192Enc {
    fn metadata() -> Option<&'static ElementMetadata> {
        let metadata = metadata(
            "G.192 writer",
            "Codec/Formatter/Audio",
            "Writes G.729.1 frames as an ITU-T G.192 bitstream file, with silence as untransmitted \
                 and loss as erased frames",
        );
        Some(Box::leak(Box::new(metadata)))
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        let files = caps::g192().map(|(_, caps)| caps).collect();
        pad_templates(&caps::g7291(), &files).leak()
    }

    fn change_state(
        &self,
        transition: gst::StateChange,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        if transition == gst::StateChange::ReadyToPaused {
            self.state.reset();
        }
        self.parent_change_state(transition)
    }
}
