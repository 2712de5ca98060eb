//! Times pictures and sends their packets.

use std::sync::Arc;

use gst::ClockTime;
use gst_rtp::RTPBasePayload;

use super::counters::Counters;
use super::log::CAT;
use super::sdp::Terms;
use crate::base::buffers::{copy_metas, has_metas};
use crate::base::outbox::Outbox;
use crate::base::pay::control::Control;
use crate::base::pay::sender::Sender;
use crate::base::ticks::duration_covering;
use crate::h261::time::duration_of_steps;
use crate::h261::wire::CLOCK_RATE;
use crate::h261::wire::send::packetizer::{Layout, Packets};
use crate::h261::wire::syntax::picture::Picture;
use crate::h261::wire::syntax::picture_header::PictureHeader;

/// What the stream needs of the element to make and send packets.
pub struct PacketOutlet<'a> {
    pub pay: &'a RTPBasePayload,
    pub control: &'a Arc<Control>,
    pub outbox: &'a Outbox,
    pub sender: &'a Sender,
    pub terms: Terms,
    pub continuous: bool,
    pub end_stuffing: bool,
    pub counters: &'a Counters,
}

#[derive(Debug, Default)]
pub struct Stream {
    packets: Packets,
    last_header: Option<PictureHeader>,
    last_time: Option<ClockTime>,
    last_input_time: Option<ClockTime>,
    /// The picture interval that applied to the last picture.
    last_interval: Option<u32>,
    /// How many bits of its last byte the last picture used. With `continuous`, the next one starts
    /// there.
    next_sbit: usize,
}

impl Stream {
    /// Sends `picture`, which is part of `input`. `is_first` says that it is the first in that
    /// buffer.
    pub fn send(
        &mut self,
        outlet: &PacketOutlet,
        input: &gst::BufferRef,
        picture: &Picture,
        is_first: bool,
    ) {
        let (outbox, counters) = (outlet.outbox, outlet.counters);
        let time = self.follow_time(outlet, input, picture.header.ok().map(|(header, _)| header));
        let room = outlet.sender.limits().room();
        let layout = Layout {
            room,
            first_sbit: if outlet.continuous { self.next_sbit } else { 0 },
            end_stuffing: outlet.end_stuffing,
        };
        self.packets.cut(picture, layout);
        match self.packets.fault {
            Some(fault) if fault.exceeds_limit() => {
                gst::debug!(
                    CAT,
                    obj = outlet.pay,
                    "Dropped the picture at {time}, which {fault}"
                );
                counters
                    .dropped_pictures
                    .add_and_warn(1, outbox, || format!("Dropped a picture that {fault}."));
                return;
            }
            Some(fault) => counters.unparsed_pictures.add_and_warn(1, outbox, || {
                format!("A picture {fault}. It was cut at start codes, or anywhere between them.")
            }),
            None => {}
        }

        let fragments = &self.packets.fragments;
        let data = self.packets.rewritten.as_deref().unwrap_or(picture.data);
        let with_metas = has_metas(input);
        let mut list = gst::BufferList::new_sized(fragments.len());
        let packets = list.make_mut();
        for (index, fragment) in fragments.iter().enumerate() {
            let size = fragment.payload_size();
            counters.oversized_packets.add_and_warn(usize::from(size > room), outbox, || {
                let mtu = outlet.sender.limits().overhead + size;
                format!("A macroblock does not fit the MTU, and went out in a packet of {mtu} bytes. Raise mtu or the encoder's quantizer.")
            });
            // RFC 4587, section 4.1: the marker is on the last packet of a picture.
            let marker = index + 1 == fragments.len();
            let fill = |payload: &mut [u8]| fragment.write(data, payload);
            packets.add(outlet.sender.packet(size, marker, fill, |packet| {
                packet.set_pts(time);
                packet.set_flags(match index {
                    0 if is_first => {
                        input.flags() & (gst::BufferFlags::DISCONT | gst::BufferFlags::DELTA_UNIT)
                    }
                    _ => gst::BufferFlags::DELTA_UNIT,
                });
                if with_metas {
                    copy_metas(input, packet, "video");
                }
            }));
            self.next_sbit = fragment.next_sbit();
        }
        let control = outlet.control.clone();
        outbox.then(move |pay| control.hold.push_list(pay, list));
    }

    /// The time of the next picture. Pictures MUST differ in their timestamps (RFC 4587, section
    /// 4.1), so one that has no time of its own, such as the second in a buffer, gets one from its
    /// temporal reference (TR).
    fn follow_time(
        &mut self,
        outlet: &PacketOutlet,
        input: &gst::BufferRef,
        header: Option<PictureHeader>,
    ) -> ClockTime {
        let headers = header.zip(self.last_header);
        self.last_header = header.or(self.last_header);
        let own_time = input
            .pts()
            .or(input.dts())
            .filter(|time| self.last_input_time.replace(*time) != Some(*time));
        let time = own_time.unwrap_or_else(|| {
            let steps = headers.map_or(1, |(header, previous)| header.steps_since(previous));
            (self.last_time).map_or(outlet.sender.segment_start(), |last| {
                last.saturating_add(duration_of_steps(steps.into()))
            })
        });

        // After a seek, the pictures that lead up to the segment have no running time, and would
        // all get one timestamp. So each is put a tick after the last, unless time has really gone
        // back by a second or more.
        let time = time.max(outlet.sender.segment_start());
        let earliest = self
            .last_time
            .map(|last| last.saturating_add(duration_covering(1, CLOCK_RATE)));
        let time = earliest
            .filter(|earliest| time < *earliest && *earliest - time < ClockTime::SECOND)
            .unwrap_or(time);

        let last_time = self.last_time.replace(time);
        if last_time.is_none_or(|last| time < last) {
            gst::debug!(
                CAT,
                obj = outlet.pay,
                "Starting at {time}, after {last_time:?}"
            );
        }
        // A new limit counts from the first picture that is sent under it.
        let interval = outlet.terms.interval;
        let interval = interval.min(std::mem::replace(&mut self.last_interval, interval));
        if let Some((interval, last)) = interval.zip(last_time)
            && time.absdiff(last) < duration_of_steps(interval.into()) - duration_of_steps(1) / 2
        {
            outlet.counters.early_pictures.add_and_warn(1, outlet.outbox, || {
                format!("The receiver takes at most 29.97/{interval} pictures a second, and gets more. Lower the frame rate before the encoder.")
            });
        }
        if !outlet.terms.stills
            && headers.is_some_and(|(header, previous)| header.starts_still(previous))
        {
            outlet.counters.unannounced_stills.add_and_warn(1, outlet.outbox, || {
                "Sent an Annex D still, but the receiver's caps lack d=1, so it may show four pictures instead.".into()
            });
        }
        time
    }
}
