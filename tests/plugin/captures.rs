//! `rtppcapparse`. Wireshark's tools convert the files and say what is in them.

use std::net::{IpAddr, SocketAddr};

use gst::prelude::*;

use crate::support::call::{Call, SPEECH};
use crate::support::capture::capture;
use crate::support::pipeline::Pipeline;
use crate::support::rig::{Item, Rig};
use crate::support::rtp::Rtp;
use crate::support::*;

const SECOND: u64 = 1_000_000_000;
const DATE: u64 = 1_700_000_000 * SECOND;
const ETHERNET: u32 = 1;
const RAW: u32 = 101;
const V4: [&str; 2] = ["192.0.2.1:4000", "192.0.2.2:5004"];
const V6: [&str; 2] = ["[2001:db8::1]:4000", "[2001:db8::2]:5004"];

/// Nanoseconds since 1970, and a payload or a frame.
type Timed = (u64, Vec<u8>);

fn words(words: &[u16]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

/// The IP packets of a UDP datagram, with at most `room` bytes in each, and no checksums.
fn udp(ends: [&str; 2], payload: &[u8], room: usize, id: u16) -> Vec<Vec<u8>> {
    let [from, to] = ends.map(|end| end.parse::<SocketAddr>().unwrap());
    let header = words(&[from.port(), to.port(), 8 + payload.len() as u16, 0]);
    let datagram = [&header, payload].concat();
    let packet = |(index, piece): (usize, &[u8])| {
        let (offset, size) = ((index * room) as u16, piece.len() as u16);
        let more = u16::from((index + 1) * room < datagram.len());
        let headers = match (from.ip(), to.ip()) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                let fields = words(&[0x4500, 20 + size, id, more << 13 | (offset / 8), 0x4011, 0]);
                [&fields[..], &from.octets(), &to.octets()].concat()
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                // Hop-by-hop options, and then a fragment header.
                let fields = words(&[0x6000, 0, 16 + size, 64]);
                let extensions = words(&[44 << 8, 0x0104, 0, 0, 17 << 8, offset | more, 0, id]);
                [&fields[..], &from.octets(), &to.octets(), &extensions].concat()
            }
            _ => unreachable!(),
        };
        [&headers, piece].concat()
    };
    datagram.chunks(room).enumerate().map(packet).collect()
}

fn framed(link_type: u32, tags: &[u16], packet: &[u8]) -> Vec<u8> {
    let is_v6 = packet[0] >> 4 == 6;
    let ether_type = if is_v6 { 0x86dd } else { 0x0800 };
    let family: u32 = if is_v6 { 30 } else { 2 };
    let (header, trailer) = match link_type {
        ETHERNET => (
            words(&[&[2, 0, 1, 2, 0, 2], tags, &[ether_type]].concat()),
            4,
        ),
        113 => (words(&[0, 1, 6, 2, 0, 1, 0, ether_type]), 0),
        276 => (words(&[ether_type, 0, 0, 2, 1, 6, 2, 0, 1, 0]), 0),
        0 => (family.to_le_bytes().to_vec(), 0),
        108 => (family.to_be_bytes().to_vec(), 0),
        _ => (Vec::new(), 0),
    };
    [&header, packet, &vec![0; trailer]].concat()
}

/// A big-endian pcap file with nanoseconds. `support::capture` writes the usual kind.
fn pcap(link_type: u32, frames: &[Timed]) -> Vec<u8> {
    let header = [0xa1b2_3c4d, 0x0002_0004, 0, 0, 65535, link_type];
    let mut file = header.map(u32::to_be_bytes).concat();
    for (time, frame) in frames {
        let size = frame.len() as u64;
        let record = [time / SECOND, time % SECOND, size, size];
        file.extend(record.map(|field| (field as u32).to_be_bytes()).concat());
        file.extend(frame);
    }
    file
}

fn rtp(ssrc: u32, seq: u16, size: usize) -> Vec<u8> {
    let packet = Rtp::new(
        seq,
        320 * u32::from(seq),
        16000,
        &Rng(seq.into()).bytes(size),
    );
    Rtp { ssrc, ..packet }.bytes()
}

/// `count` packets of raw IP, every 20 ms from `start`.
fn stream(ends: [&str; 2], ssrc: u32, start: u64, count: u16) -> Vec<Timed> {
    let packet = |seq| {
        let time = DATE + start + 20_000_000 * u64::from(seq);
        (time, udp(ends, &rtp(ssrc, seq, 21), 1480, 0).remove(0))
    };
    (0..count).map(packet).collect()
}

fn parsed(properties: &str, file: &[u8]) -> Rig {
    let rig = Rig::for_file(&format!("rtppcapparse {properties}"));
    let pieces = Rng(1).cut(file, 200);
    let _ = (pieces.into_iter()).try_for_each(|piece| rig.src.push(buffer(piece, None)).map(drop));
    rig.eos();
    rig
}

fn timed(buffers: Vec<gst::Buffer>) -> Vec<Timed> {
    assert!(buffers.iter().all(|buffer| buffer.pts().is_none()));
    let time = |buffer: &gst::Buffer| buffer.dts().unwrap().nseconds();
    (buffers.iter().map(|buffer| (time(buffer), bytes(buffer)))).collect()
}

fn read_by_tshark(path: &str) -> Vec<Timed> {
    let line = format!("tshark -n -r {path} -Y udp -T fields -e frame.time_epoch -e udp.payload");
    let packet = |line: &str| {
        let (time, hex) = line.split_once('\t').unwrap();
        let octet = |at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
        let payload = (0..hex.len()).step_by(2).map(octet).collect();
        (time.replace('.', "").parse().unwrap(), payload)
    };
    printed(&mut command(&line)).lines().map(packet).collect()
}

#[test]
fn every_link_type_and_fragments_of_both_ip_versions_read_as_in_tshark() {
    let links: [(u32, &[u16]); 8] = [
        (ETHERNET, &[]),
        (ETHERNET, &[0x8100, 7]),
        (ETHERNET, &[0x88a8, 5, 0x8100, 7]),
        (113, &[]),
        (276, &[]),
        (0, &[]),
        (108, &[]),
        (RAW, &[]),
    ];
    let (scratch, mut paths, mut all, mut id) = (Scratch::new(), Vec::new(), Vec::new(), 0);
    for (index, (link_type, tags)) in links.into_iter().enumerate() {
        let (mut frames, mut sent) = (Vec::new(), Vec::new());
        for (ends, size) in [(V4, 21), (V6, 21), (V4, 4000), (V6, 4000)] {
            id += 1;
            let (time, payload) = (DATE + 1_000_001 * u64::from(id), rtp(1, id, size));
            // Fragments may come in any order.
            let packets = udp(ends, &payload, 1400, id).into_iter().rev();
            frames.extend(packets.map(|packet| (time, framed(link_type, tags, &packet))));
            sent.push((time, payload));
        }
        let file = pcap(link_type, &frames);
        assert!(timed(parsed("", &file).buffers()) == sent, "{link_type}");
        paths.push(scratch.write(&index.to_string(), file));
        all.extend(sent);
    }
    let merged = scratch.path("merged");
    run(command("mergecap -F pcapng -I none -w")
        .arg(&merged)
        .args(paths));
    assert!(read_by_tshark(&merged) == all);
    assert!(timed(parsed("", &scratch.read("merged")).buffers()) == all);
}

#[test]
fn it_takes_the_place_of_pcapparse_for_each_kind_of_file_and_from_a_pipe() {
    let mut call = Call::new(SPEECH);
    call.talk(20)
        .pause(30)
        .talk(5)
        .lose(2)
        .talk(30)
        .hold(100)
        .talk(150);
    let scratch = Scratch::new();
    let original = scratch.write("original", capture(&call.packets));
    let filter = "src-ip=127.0.0.1 dst-ip=127.0.0.1 src-port=5004 dst-port=5004";
    let read = |parser: &str, path: &str| {
        let line = format!(
            "filesrc location={path} ! {parser} {filter} caps={}",
            speech::RTP
        );
        timed(Pipeline::output(&line))
    };
    let line = format!("filesrc location={original} ! pcapparse {filter}");
    let stock = Pipeline::output(&line).into_iter();
    let expected: Vec<Timed> = stock
        .map(|packet| (packet.dts_or_pts().unwrap().nseconds(), bytes(&packet)))
        .collect();
    assert_eq!(expected.len(), call.packets.len());
    for kind in ["pcap", "nsecpcap", "modpcap", "pcapng"] {
        let path = scratch.path(kind);
        run(&mut command(&format!(
            "editcap -F {kind} {original} {path}"
        )));
        assert!(read("rtppcapparse", &path) == expected, "{kind}");
    }

    let mut pipe = command(&format!("cat {}", scratch.path("pcapng")));
    let mut cat = pipe.stdout(std::process::Stdio::piped()).spawn().unwrap();
    let fd = std::os::fd::AsRawFd::as_raw_fd(cat.stdout.as_ref().unwrap());
    let line = format!(
        "fdsrc fd={fd} ! rtppcapparse ! {} ! {}",
        speech::RTP,
        SPEECH.recorder()
    );
    assert!(SPEECH.slots(&joined(&Pipeline::output(&line))) == call.expected);
    assert!(cat.wait().unwrap().success());
}

#[test]
fn a_big_endian_section_with_binary_time_units_and_an_offset_reads_as_in_tshark() {
    let block = |kind: u32, body: &[u8]| {
        let size = (12 + body.len() as u32).to_be_bytes();
        [&kind.to_be_bytes(), &size, body, &size].concat()
    };
    let packet = udp(V4, &rtp(1, 0, 20), 1480, 0).remove(0);
    let size = packet.len() as u16;
    let file = [
        block(0x0a0d_0d0a, &words(&[0x1a2b, 0x3c4d, 1, 0, !0, !0, !0, !0])),
        // Units of 2^-10 s, from 1000 s on.
        block(
            1,
            &words(&[101, 0, 0, 0, 9, 1, 0x8a00, 0, 14, 8, 0, 0, 0, 1000, 0, 0]),
        ),
        block(0x0777, &[0; 8]),
        block(
            6,
            &[
                words(&[0, 0, 0, 0, 0, 1536, 0, size, 0, size]),
                packet.clone(),
            ]
            .concat(),
        ),
    ]
    .concat();
    let expected = [(1001 * SECOND + SECOND / 2, rtp(1, 0, 20))];
    assert_eq!(
        read_by_tshark(&Scratch::new().write("file", &file)),
        expected
    );
    assert_eq!(timed(parsed("", &file).buffers()), expected);

    for damage in [
        words(&[0, 0x777, 0, 5, 0, 0, 0, 0]),
        block(6, &words(&[0, 0, 0, 0, 0, 0, 0, 999, 0, 999])),
    ] {
        parsed("", &[&file[..], &damage, &file].concat()).assert_error(&["damaged"]);
    }

    // A second section has interfaces of its own, and a simple packet block has no time.
    let simple = block(3, &[words(&[0, size]), packet].concat());
    let buffers = parsed("", &[&file[..], &file, &simple].concat()).buffers();
    let times: Vec<_> = buffers.iter().map(|buffer| buffer.dts()).collect();
    assert_eq!(times, [Some(ms(1_001_500)), Some(ms(1_001_500)), None]);
}

/// Two directions, of which the second starts 0.7 s later, and DNS queries that start like RTP.
fn two_way() -> Vec<u8> {
    let query = udp(["192.0.2.1:999", "192.0.2.9:53"], &rtp(0, 256, 9), 1480, 0).remove(0);
    let mut frames = [
        vec![(DATE, query); 3],
        stream(V4, 0xa, SECOND / 10, 60),
        stream([V6[1], V6[0]], 0xb, 8 * SECOND / 10, 40),
    ]
    .concat();
    frames.sort();
    pcap(RAW, &frames)
}

#[test]
fn time_starts_at_the_files_first_packet_whatever_the_filter() {
    for (properties, count, start) in [
        ("dst-port=5004", 60, 100),
        ("src-ip=192.0.2.1 src-port=4000", 60, 100),
        ("dst-ip=2001:db8::1", 40, 800),
        ("src-port=5004 ts-offset=5000000000", 40, 5800),
    ] {
        let rig = parsed(properties, &two_way());
        rig.assert_quiet();
        let segment = rig.sink.sticky_event::<gst::event::Segment>(0).unwrap();
        let segment = segment.segment().downcast_ref::<gst::ClockTime>().unwrap();
        let buffers = rig.buffers();
        let first = segment.to_running_time(buffers[0].dts());
        assert_eq!((buffers.len(), first), (count, Some(ms(start))));
    }
    let pipeline = Pipeline::new(&format!(
        "filesrc location={} ! rtppcapparse name=parse ! fakesink",
        Scratch::new().write("file", two_way())
    ));
    let mut latency = gst::query::Latency::new();
    assert!(pipeline.get("parse").query(&mut latency) && !latency.result().0);
}

#[test]
fn with_no_match_or_no_filter_a_warning_lists_the_streams() {
    let list = "streams:\
        \n  192.0.2.1:4000 to 192.0.2.2:5004, SSRC 0x0000000a, payload type 96, 60 packets\
        \n  [2001:db8::2]:5004 to [2001:db8::1]:4000, SSRC 0x0000000b, payload type 96, 40 packets";
    for (properties, cause, count) in [("dst-port=7", "No packet", 0), ("", "No filter", 103)] {
        let rig = parsed(properties, &two_way());
        rig.assert_one_warning(cause);
        assert!(rig.warnings()[0].ends_with(list), "{:?}", rig.warnings());
        assert_eq!(rig.buffers().len(), count);
    }
    parsed("", &pcap(RAW, &stream(V4, 1, 0, 9))).assert_quiet();
    parsed("", &pcap(RAW, &[])).assert_one_warning("no RTP stream");
}

#[test]
fn a_file_that_is_cut_off_gives_all_its_whole_packets_and_a_warning() {
    let scratch = Scratch::new();
    let original = scratch.write("pcap", pcap(RAW, &stream(V4, 1, 0, 9)));
    run(command("editcap -F pcapng").args([original, scratch.path("pcapng")]));
    for kind in ["pcap", "pcapng"] {
        for missing in [1, 30, 70] {
            let file = scratch.read(kind);
            let rig = parsed("", &file[..file.len() - missing]);
            assert_eq!(rig.buffers().len(), 8);
            rig.assert_one_warning("cut off");
        }
    }
}

#[test]
fn packets_that_the_snap_length_has_cut_are_skipped_with_a_warning() {
    let mut frames = stream(V4, 1, 0, 9);
    frames[4].1 = udp(V4, &rtp(1, 4, 300), 1480, 0).remove(0);
    frames.push((DATE + SECOND, udp(V6, &[0; 300], 1480, 0).remove(0)));
    let scratch = Scratch::new();
    let original = scratch.write("whole", pcap(RAW, &frames));
    for (length, count, words) in [(100, 8, "1 packets"), (24, 0, "10 packets")] {
        let line = format!("editcap -s {length} {original} {}", scratch.path("cut"));
        run(&mut command(&line));
        let rig = parsed("dst-ip=192.0.2.2", &scratch.read("cut"));
        assert_eq!(rig.buffers().len(), count);
        assert!(rig.warnings()[0].starts_with(words), "{:?}", rig.warnings());
        assert!(rig.warnings()[0].contains("snap length"));
    }
}

#[test]
fn any_other_file_and_a_bad_property_get_one_error_that_says_what_it_is() {
    let good = pcap(RAW, &stream(V4, 1, 0, 9));
    let scratch = Scratch::new();
    let zipped = run(command("gzip -c").arg(scratch.write("good", &good))).0;
    let mut damaged = good.clone();
    damaged[24 + 77 * 5 + 8] = 0x7f;
    for (properties, file, words, count) in [
        ("", &zipped[..], "application/x-gzip", 0),
        (
            "",
            b"snoop\0\0\0\0\0\0\x02\0\0\0\x04",
            "starts with \"snoop",
            0,
        ),
        ("", b"", "empty", 0),
        ("", &pcap(127, &stream(V4, 1, 0, 9)), "link type 127", 0),
        ("", &damaged, "damaged at offset 409", 5),
        ("dst-ip=localhost", &good, "dst-ip=localhost", 0),
        ("caps=application/x-rtp,payload=[0,8]", &good, "fixed", 0),
    ] {
        let rig = parsed(properties, file);
        rig.assert_error(&[words]);
        assert_eq!((rig.errors().len(), rig.warnings().len()), (1, 0));
        assert_eq!(rig.buffers().len(), count);
    }
}

#[test]
fn tcp_payloads_pass_as_with_pcapparse() {
    let segment = |payload: &[u8]| {
        let ip = words(&[
            0x4500,
            40 + payload.len() as u16,
            0,
            0,
            0x4006,
            0,
            1,
            1,
            1,
            2,
        ]);
        let tcp = words(&[4000, 5004, 0, 0, 0, 0, 0x5010, 99, 0, 0]);
        (DATE, [&ip, &tcp, payload].concat())
    };
    let file = pcap(RAW, &[segment(b"one"), segment(b""), segment(b"two")]);
    let path = Scratch::new();
    let line = format!("filesrc location={} ! pcapparse", path.write("file", &file));
    assert_eq!(joined(&Pipeline::output(&line)), b"onetwo");
    assert_eq!(parsed("dst-port=5004", &file).bytes(), b"onetwo");
}

#[test]
fn a_probe_may_change_the_filter_or_end_the_stream_and_a_flush_starts_the_file_anew() {
    let rig = Rig::for_file("rtppcapparse dst-port=5004");
    rig.send(&two_way()[..500], None).flush();
    rig.items();
    let element = rig.element.clone();
    let pad = element.static_pad("src").unwrap();
    pad.add_probe(gst::PadProbeType::BUFFER, move |_, info| {
        match Rtp::of(info.buffer().unwrap()) {
            Rtp { ssrc: 0xa, .. } => element.set_property("dst-port", 4000),
            Rtp { seq: 9, .. } => _ = element.sink_pads()[0].send_event(gst::event::Eos::new()),
            _ => {}
        }
        gst::PadProbeReturn::Ok
    });
    let _ =
        (two_way().chunks(50)).try_for_each(|piece| rig.src.push(buffer(piece, None)).map(drop));
    let items = rig.items();
    assert!(
        matches!(items.last(), Some(Item::Event(event)) if event.type_() == gst::EventType::Eos)
    );
    assert_eq!(
        items
            .iter()
            .filter(|item| matches!(item, Item::Buffer(_)))
            .count(),
        10
    );
    rig.assert_quiet();
}

#[test]
fn real_captures_read_as_in_tshark() {
    for name in ["st2110_8ch_125us", "st2022-7_dropped_in_both"] {
        let Some(path) = corpus(&format!("l24/{name}.pcap")) else {
            return;
        };
        let path = path.to_str().unwrap();
        let ours = timed(Pipeline::output(&format!(
            "filesrc location={path} ! rtppcapparse"
        )));
        assert!(!ours.is_empty() && ours == read_by_tshark(path), "{name}");
    }
}
