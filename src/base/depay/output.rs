//! A depayloader's source pad: caps, segments, gaps and buffers are queued here, in a valid order.

use gst::ClockTime;
use gst_rtp::RTPBaseDepayload;
use gst_rtp::prelude::*;

use super::in_place::InPlace;
use super::packet::{Cause, Packet, ReportedGap};
use crate::base::gaps::gap_event;
use crate::base::once::Once;
use crate::base::outbox::{Flow, Outbox};
use crate::base::refusal::Refusal;
use crate::base::ticks::time_of;
use crate::rtp::packet::RtpHeader;
use crate::rtp::timeline::Timeline;

/// What has gone out, and what the base class still means to send.
#[derive(Debug, Default)]
pub struct Sent {
    /// A segment that must wait for the output caps.
    pub held_segment: Option<gst::Event>,
    /// A buffer has gone through the base class, which sends its segment with the first.
    pub has_segment: bool,
    /// The base class will flag the next buffer that it pushes as a discontinuity.
    base_has_discont: bool,
    /// The packet in hand has a header extension for the base class to read.
    has_extension: bool,
    /// The packet in hand has a duration, which the base class gives to a buffer that has none.
    has_duration: bool,
    pub in_place: Option<InPlace>,
    /// The format is not done with negotiating.
    pub needs_negotiation: bool,
    /// The warning that the stream does not fit its caps.
    pub diagnosis: Once,
}

impl Sent {
    /// Call for each packet that the base class hands over.
    pub fn follow(&mut self, packet: &gst::BufferRef, header: RtpHeader) {
        self.base_has_discont |= packet.flags().contains(gst::BufferFlags::DISCONT);
        self.in_place = None;
        self.has_extension = header.has_extension;
        self.has_duration = packet.duration().is_some();
    }
}

/// What a format needs to place its media in time, and to send it downstream.
pub struct Output<'a> {
    pub depay: &'a RTPBaseDepayload,
    pub outbox: &'a Outbox,
    pub timeline: &'a mut Timeline,
    /// The input's segment, in which the timeline's times lie.
    pub segment: Option<&'a gst::FormattedSegment<ClockTime>>,
    pub(super) sent: &'a mut Sent,
}

impl Output<'_> {
    /// Sends `caps` if they are new, and then any segment that waited for them. Should downstream
    /// refuse them, pushing the next buffer fails.
    pub fn set_caps(&mut self, caps: &gst::Caps) {
        let (caps, segment) = (caps.clone(), self.sent.held_segment.take());
        self.outbox.then(move |depay: &RTPBaseDepayload| {
            let pad = depay.src_pad();
            if pad.current_caps().as_ref() != Some(&caps) {
                pad.push_event(gst::event::Caps::new(&caps));
            }
            if let Some(segment) = segment {
                pad.push_event(segment);
            }
            Ok(())
        });
    }

    /// Warns that the stream does not fit its caps, unless that has been done. One mistake has many
    /// symptoms, and the first says most.
    pub fn diagnose(&mut self, text: String) {
        if self.sent.diagnosis.is_first() {
            self.outbox.warn(text);
        }
    }

    /// Has [`Format::negotiate`](super::Format::negotiate) called again, as soon as what is queued
    /// has been sent.
    pub fn negotiate_again(&mut self) {
        self.sent.needs_negotiation = true;
    }

    /// Sets the first structure of `choices` that downstream takes, and returns its index.
    ///
    /// A format puts what it has chosen before first: behind a `tee`, a branch that would take
    /// other caps may still be unable to change.
    pub fn choose_caps(&mut self, choices: &gst::Caps) -> Option<usize> {
        let pad = self.depay.src_pad();
        // Each choice is queried by itself: asked about several at once, audioconvert claims them
        // all if it can convert one.
        let (index, caps) = (choices
            .iter()
            .map(|choice| gst::Caps::from(choice.to_owned())))
        .enumerate()
        .find(|(_, caps)| pad.peer_query_caps(Some(caps)).can_intersect(caps))?;
        self.set_caps(&caps);
        Some(index)
    }

    /// The error for when downstream takes nothing of `offer`.
    pub fn mismatch(&self, offer: &gst::Caps) -> Refusal {
        let mut offer = offer.clone();
        offer.simplify();
        const SHOWN: usize = 300;
        let mut wanted = self.depay.src_pad().peer_query_caps(None).to_string();
        if wanted.len() > SHOWN {
            wanted.truncate(wanted.floor_char_boundary(SHOWN));
            wanted.push('…');
        }
        Refusal(format!(
            "Downstream wants {wanted}, but the stream gives {offer}. Correct its caps, or convert."
        ))
    }

    /// Pushes as the base class does, which flags the first buffer after a missing sequence number
    /// as a discontinuity.
    pub fn push(&mut self, buffer: gst::Buffer) {
        if self.has_work_for_base() || self.sent.base_has_discont || self.sent.has_duration {
            self.push_through_base(|depay| depay.push(buffer).map(drop));
        } else {
            self.outbox.push(buffer);
        }
    }

    /// Like [`push`](Self::push), for a format that has more to do around the base class's push.
    pub fn push_through_base(&mut self, push: impl FnOnce(&RTPBaseDepayload) -> Flow + 'static) {
        (self.sent.has_segment, self.sent.base_has_discont) = (true, false);
        self.outbox.then(push);
    }

    /// Pushes a buffer with no flags but its own. Audio needs this: where a gap was filled, or the
    /// missing packets held no audio, a discontinuity would make resamplers and payloaders start over.
    #[inline(always)]
    pub fn push_as_flagged(&mut self, buffer: gst::Buffer) {
        if self.has_work_for_base() {
            self.push_all_as_flagged(std::iter::once(buffer));
        } else {
            self.outbox.push(buffer);
        }
    }

    /// Like [`push_as_flagged`](Self::push_as_flagged), for buffers that are made only as they go
    /// out, however many there are.
    pub fn push_all_as_flagged(
        &mut self,
        mut buffers: impl Iterator<Item = gst::Buffer> + 'static,
    ) {
        if !self.has_work_for_base() {
            return self.outbox.then(move |depay: &RTPBaseDepayload| {
                buffers.try_for_each(|buffer| depay.src_pad().push(buffer).map(drop))
            });
        }
        let mut gains_flag = self.sent.base_has_discont;
        self.push_through_base(move |depay| {
            buffers.try_for_each(|buffer| {
                push_unchanged(depay, buffer, std::mem::take(&mut gains_flag))
            })
        });
    }

    /// Pushes the first `size` bytes of the payload as audio, in the packet's own buffer. Nothing more
    /// may be queued for this packet. Returns false, and does nothing, if the base class has to push.
    #[inline(always)]
    pub fn push_in_place(
        &mut self,
        packet: &Packet,
        size: usize,
        (pts, end): (ClockTime, ClockTime),
        flags: gst::BufferFlags,
    ) -> bool {
        self.sent.in_place = (!self.has_work_for_base()).then(|| InPlace {
            range: packet.payload_offset..packet.payload_offset + size,
            pts,
            duration: end.saturating_sub(pts),
            flags,
        });
        self.sent.in_place.is_some()
    }

    /// Whether the base class has a segment to send, or metas to add.
    pub fn has_work_for_base(&self) -> bool {
        !self.sent.has_segment || self.sent.has_extension || self.depay.is_source_info_enabled()
    }

    /// Passes on the part of a gap that the output has not covered yet, and says if there was any.
    pub fn forward_gap(&mut self, reported: ReportedGap) -> bool {
        let Some(gap) = self.timeline.bridge(reported.end.nseconds()) else {
            return false;
        };
        let end = time_of(gap.end());
        let start = reported.start.clamp(time_of(gap.start), end);
        self.push_gap(gap_event(
            start,
            end - start,
            reported.cause != Cause::Silence,
        ));
        true
    }

    /// Pushes a gap event, or drops it if there are no caps yet. The base class sends its segment
    /// only with the first buffer, so before that upstream's goes ahead of the gap.
    pub fn push_gap(&mut self, gap: gst::Event) {
        self.outbox.then(|depay: &RTPBaseDepayload| {
            let pad = depay.src_pad();
            if pad.has_current_caps() {
                if pad.sticky_event::<gst::event::Segment>(0).is_none()
                    && let Some(segment) = depay.sink_pad().sticky_event::<gst::event::Segment>(0)
                {
                    pad.push_event(segment);
                }
                pad.push_event(gap);
            }
            Ok(())
        });
    }
}

/// The base class gives a buffer without a DTS that of the packet, and flags it as a discontinuity
/// if it `gains_flag`. It has no way to turn either off, so a probe undoes them.
fn push_unchanged(depay: &RTPBaseDepayload, buffer: gst::Buffer, gains_flag: bool) -> Flow {
    let clears_flag = gains_flag && !buffer.flags().contains(gst::BufferFlags::DISCONT);
    let (pad, dts) = (depay.src_pad(), buffer.dts());
    if !clears_flag && dts.is_some() {
        return depay.push(buffer).map(drop);
    }
    let probe = pad.add_probe(gst::PadProbeType::BUFFER, move |_, info| {
        if let Some(buffer) = info.buffer_mut().map(gst::Buffer::make_mut) {
            buffer.set_dts(dts);
            if clears_flag {
                buffer.unset_flags(gst::BufferFlags::DISCONT);
            }
        }
        gst::PadProbeReturn::Ok
    });
    let flow = depay.push(buffer).map(drop);
    if let Some(probe) = probe {
        pad.remove_probe(probe);
    }
    flow
}

/// Gives an output buffer its time, as both PTS and DTS. Without a DTS, the base class would add the
/// packet's time of arrival to some buffers, and splitmuxsink waits for ever if only some have one.
pub fn stamp(buffer: &mut gst::BufferRef, start: ClockTime, duration: Option<ClockTime>) {
    buffer.set_pts(start);
    buffer.set_dts(start);
    buffer.set_duration(duration);
}
