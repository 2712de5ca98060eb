//! A payload that needs no conversion leaves in the packet's own buffer, with nothing else of the packet.

use gst::prelude::*;
use gst::{BufferFlags, ClockTime};

use crate::support::pcm::*;
use crate::support::rig::Rig;
use crate::support::rtp::Rtp;
use crate::support::*;

/// 1 ms of stereo noise.
fn packet(seq: u16) -> Rtp {
    Rtp::new(seq, 48 * u32::from(seq), 48000, &Rng(seq.into()).bytes(288))
}

/// The first packet goes through the base class, which sends the segment with it.
fn started() -> Rig {
    let rig = Rig::new("rtpL24depay", &rtp_caps("L24", 48000, 2));
    rig.push(packet(0).buffer());
    rig
}

#[test]
fn the_buffer_keeps_no_header_padding_flag_or_other_meta_of_the_packet() {
    const RETRANSMISSION: BufferFlags =
        BufferFlags::from_bits_retain(gst_rtp::ffi::GST_RTP_BUFFER_FLAG_RETRANSMISSION);
    let second = Rtp {
        csrcs: vec![7],
        padding: 4,
        ..packet(1)
    };
    let mut input = second.buffer();
    let writable = input.make_mut();
    writable.set_dts(ms(5));
    writable.set_offset(9);
    writable.set_flags(BufferFlags::LIVE | BufferFlags::DELTA_UNIT | RETRANSMISSION);
    gst_video::VideoCropMeta::add(writable, (0, 0, 1, 1));
    gst::ReferenceTimestampMeta::add(writable, &caps("timestamp/x-test"), ms(7), ClockTime::NONE);
    let address = input.as_ptr();

    let output = started().push(input).buffers().remove(1);
    assert_eq!((output.as_ptr(), bytes(&output)), (address, second.payload));
    assert_eq!(
        (output.pts(), output.dts(), output.duration()),
        (Some(ms(1)), None, Some(ms(1)))
    );
    assert_eq!(output.offset(), u64::MAX);
    // SAFETY: the bindings hide the flags that they do not name.
    let flags = unsafe { (*output.as_ptr()).mini_object.flags };
    assert_eq!(flags & !BufferFlags::TAG_MEMORY.bits(), 0);
    assert!(output.meta::<gst_video::VideoCropMeta>().is_none());
    assert_eq!(
        output
            .meta::<gst::ReferenceTimestampMeta>()
            .unwrap()
            .timestamp(),
        ms(7)
    );
}

#[test]
fn a_packet_that_another_branch_holds_is_not_changed() {
    let input = packet(1).buffer();
    let output = started().push(input.clone()).buffers().remove(1);
    assert_eq!(bytes(&output), packet(1).payload);
    assert_eq!(bytes(&input), packet(1).bytes());
}

#[test]
fn a_pool_gets_its_buffer_back_whole() {
    init();
    let pool = gst::BufferPool::new();
    let mut config = pool.config();
    config.set_params(None, 1500, 1, 1);
    pool.set_config(config).unwrap();
    pool.set_active(true).unwrap();
    let mut input = pool.acquire_buffer(None).unwrap();
    let address = input.as_ptr();
    input
        .make_mut()
        .copy_from_slice(0, &packet(1).bytes())
        .unwrap();
    input.make_mut().set_size(300);
    input.make_mut().set_pts(ms(1));

    let rig = started();
    assert_eq!(bytes(&rig.push(input).buffers()[1]), packet(1).payload);
    drop(rig);
    let no_wait = gst::BufferPoolAcquireParams::with_flags(gst::BufferPoolAcquireFlags::DONTWAIT);
    let again = pool.acquire_buffer(Some(&no_wait)).unwrap();
    assert_eq!((again.as_ptr(), again.size()), (address, 1500));
}

#[test]
fn a_refused_packet_is_not_sent_in_place_of_a_later_one() {
    let rig = started();
    rig.element.set_property("fill-gaps", true);
    rig.push(packet(1).buffer());
    rig.refuse(gst::FlowError::NotLinked);
    assert_eq!(
        rig.src.push(packet(5).buffer()),
        Err(gst::FlowError::NotLinked)
    );
    assert!(rig.src.push(buffer(b"no RTP", None)).is_ok());
}
