//! `g192enc`: G.729.1 frames into an ITU-T G.192 bitstream file, for the reference decoder.
//!
//! ```sh
//! gst-launch-1.0 -e udpsrc address=127.0.0.1 port=5004 \
//!     caps="application/x-rtp,media=audio,encoding-name=G7291,clock-rate=16000" \
//!     ! rtpjitterbuffer ! rtpg7291depay ! g192enc ! filesink location=call.g192
//! ```

use std::convert::Infallible;
use std::sync::Arc;

use gst::prelude::*;
use gst::subclass::ElementMetadata;
use gst::subclass::prelude::*;
use gst::{ClockTime, glib};
use once_cell::sync::Lazy;

use super::caps;
use super::time::{FRAME_DURATION, MAX_GAP, counts_samples, frames_in};
use super::wire::framer::{Frame, Framer};
use super::wire::g192::{self, ByteOrder};
use super::wire::rate::{CLOCK_RATE, FRAME_TICKS, Rate};
use crate::base::AUTHOR;
use crate::base::buffers::{copy_metas, read_input};
use crate::base::gaps::{is_overdue, read_gap};
use crate::base::outbox::{Flow, Outbox, Streaming};
use crate::base::pads::pad_templates;
use crate::base::refusal::Refusal;
use crate::base::ticks::duration_of;

static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new(
        "g192enc",
        gst::DebugColorFlags::empty(),
        Some("G.192 writer"),
    )
});

/// Where the next frame belongs.
#[derive(Debug, Clone, Copy, Default)]
struct Cursor {
    time: Option<ClockTime>,
    /// The offset in samples, if the input counts them. Unlike times of arrival, offsets have no
    /// jitter.
    offset: Option<u64>,
}

impl Cursor {
    fn after(self, frames: u64) -> Self {
        Self {
            time: (self.time).and_then(|time| time.checked_add(FRAME_DURATION * frames)),
            offset: (self.offset).map(|offset| offset.wrapping_add(FRAME_TICKS * frames)),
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
    next: Cursor,
    /// The rate of the last good frame, which gives an erased frame its size.
    last_rate: Option<Rate>,
    warned_of_gap: bool,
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

    fn chain(&self, buffer: &gst::Buffer) -> Flow {
        if !self.src_pad.has_current_caps() {
            return Err(
                Refusal("The input has no caps. Give it audio/G7291 caps.".into())
                    .post(&*self.obj()),
            );
        }
        self.run(|state, outbox| self.write(state, outbox, buffer))
    }

    fn write(&self, State { framer, writer }: &mut State, outbox: &Outbox, buffer: &gst::Buffer) {
        if framer.held_ticks() == Some(0) {
            let offset = counts_samples(buffer).then(|| buffer.offset());
            let hole = match (
                offset.zip(writer.next.offset),
                buffer.pts().zip(writer.next.time),
            ) {
                (Some((offset, next)), _) => duration_of(offset.saturating_sub(next), CLOCK_RATE),
                (None, Some((pts, next))) => pts.saturating_sub(next),
                (None, None) => ClockTime::ZERO,
            };
            self.write_gap(writer, outbox, hole, false);
            // Without a count of samples, time follows the frames so that jitter cancels out.
            let is_jitter = |next: &ClockTime| {
                offset.is_none()
                    && buffer
                        .pts()
                        .is_none_or(|pts| pts.absdiff(*next) < FRAME_DURATION)
            };
            writer.next = Cursor {
                time: writer.next.time.filter(is_jitter).or(buffer.pts()),
                // What is left of a hole in the count goes towards the next.
                offset: offset.map(|offset| {
                    (writer
                        .next
                        .offset
                        .filter(|next| next.abs_diff(offset) < FRAME_TICKS))
                    .unwrap_or(offset)
                }),
            };
        }

        let Some(bytes) = read_input(outbox, buffer) else {
            return;
        };
        let Ok(()) = framer.split::<Infallible>(&bytes, false, |frame| {
            let octets = match frame {
                Frame::Audio(rate, octets) => {
                    writer.last_rate = Some(rate);
                    octets
                }
                Frame::Sid(octets) => octets,
                Frame::Untransmitted | Frame::Unpaired => &[],
                Frame::Invalid(size) => {
                    outbox.fail(size.to_string());
                    return Ok(());
                }
            };
            let mut written = writer.next.buffer(g192::write_frame(writer.order, octets));
            copy_metas(buffer, written.make_mut(), "audio");
            outbox.push(written);
            writer.next = writer.next.after(1);
            Ok(())
        });
    }

    /// Writes `duration` as erased frames if it `is_loss`, and else as untransmitted ones.
    fn write_gap(&self, writer: &mut Writer, outbox: &Outbox, duration: ClockTime, is_loss: bool) {
        if duration > MAX_GAP {
            if !std::mem::replace(&mut writer.warned_of_gap, true) {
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
        gst::debug!(CAT, imp = self, "{frames} frames missing, lost: {is_loss}");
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
                    if is_overdue(gap) {
                        let time = writer.next.time;
                        self.write_gap(writer, outbox, end - start, false);
                        writer.next.time = time;
                        return;
                    }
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
                    state.framer.discard();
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

#[glib::object_subclass]
impl ObjectSubclass for G192Enc {
    const NAME: &'static str = "GstRsG192Enc";
    type Type = super::G192Enc;
    type ParentType = gst::Element;

    fn with_class(class: &Self::Class) -> Self {
        let pad = |name: &str| {
            gst::Pad::builder_from_template(
                &class.pad_template(name).expect("both templates exist"),
            )
        };
        let sink_pad = pad("sink")
            .flags(gst::PadFlags::ACCEPT_TEMPLATE | gst::PadFlags::ACCEPT_INTERSECT)
            .chain_function(|_, parent, buffer| {
                Self::catch_panic_pad_function(
                    parent,
                    || Err(gst::FlowError::Error),
                    |imp| imp.chain(&buffer).map(|()| gst::FlowSuccess::Ok),
                )
            })
            .event_function(|_, parent, event| {
                Self::catch_panic_pad_function(parent, || false, |imp| imp.sink_event(event))
            });
        Self {
            sink_pad: sink_pad.build(),
            src_pad: pad("src").build(),
            state: Streaming::default(),
        }
    }
}

impl ObjectImpl for G192Enc {
    fn constructed(&self) {
        self.parent_constructed();
        for pad in [&self.sink_pad, &self.src_pad] {
            self.obj()
                .add_pad(pad)
                .expect("the pads have different names");
        }
    }
}

impl GstObjectImpl for G192Enc {}

impl ElementImpl for G192Enc {
    fn metadata() -> Option<&'static ElementMetadata> {
        static METADATA: Lazy<ElementMetadata> = Lazy::new(|| {
            ElementMetadata::new(
                "G.192 writer",
                "Codec/Formatter/Audio",
                "Writes G.729.1 frames as an ITU-T G.192 bitstream file, with silence as untransmitted \
                 and loss as erased frames",
                AUTHOR,
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: Lazy<Vec<gst::PadTemplate>> = Lazy::new(|| {
            pad_templates(
                &caps::g7291(),
                &caps::g192().map(|(_, caps)| caps).collect(),
            )
        });
        &TEMPLATES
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
