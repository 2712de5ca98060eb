//! Makes the payloads of a picture (RFC 4587, sections 3.2 and 4.1).

use std::ops::Range;

use super::cutter::{Cut, Cutter};
use crate::h261::wire::Fault;
use crate::h261::wire::header::{self, HEADER_SIZE};
use crate::h261::wire::syntax::bits::{self, BitString};
use crate::h261::wire::syntax::codes::STUFFING;
use crate::h261::wire::syntax::gob::GobState;
use crate::h261::wire::syntax::picture::Picture;
use crate::h261::wire::syntax::start_codes;

/// Decoders derived from vic read ahead, and stop at a packet's end with a short last macroblock
/// still undecoded. This many stuffing codes after it are more than they read ahead.
const END_STUFFING_CODES: usize = 3;
const END_STUFFING_BITS: usize = END_STUFFING_CODES * STUFFING.1;

/// The part of a picture that goes in one packet.
#[derive(Debug, Clone)]
pub struct Fragment {
    range: Range<usize>,
    sbit: usize,
    state: Option<GobState>,
    has_end_stuffing: bool,
}

impl Fragment {
    /// Where the data ends, counted from the byte after the payload header.
    fn end(&self) -> usize {
        self.sbit + self.range.len() + END_STUFFING_BITS * usize::from(self.has_end_stuffing)
    }

    pub fn payload_size(&self) -> usize {
        HEADER_SIZE + self.end().div_ceil(8)
    }

    /// The SBIT of a packet that goes on from this one.
    pub fn next_sbit(&self) -> usize {
        self.end() % 8
    }

    pub fn write(&self, data: &[u8], payload: &mut [u8]) {
        let (header, rest) = payload.split_at_mut(HEADER_SIZE);
        header.copy_from_slice(&header::write(
            self.sbit,
            (8 - self.next_sbit()) % 8,
            self.state,
        ));
        let data_end = self.sbit + self.range.len();
        let (copied, after) = rest.split_at_mut(data_end.div_ceil(8));
        bits::copy(data, self.range.clone(), self.sbit, copied);
        if self.has_end_stuffing {
            after.fill(0);
            let (code, length) = STUFFING;
            let codes =
                (0..END_STUFFING_CODES).fold(0, |codes, _| codes << length | u64::from(code));
            let aligned = codes << (64 - END_STUFFING_BITS - data_end % 8);
            for (byte, bits) in rest[data_end / 8..].iter_mut().zip(aligned.to_be_bytes()) {
                *byte |= bits;
            }
        }
    }
}

/// The settings for cutting a picture into payloads.
#[derive(Debug, Clone, Copy)]
pub struct Layout {
    /// The most bytes in a payload, unless one macroblock needs more.
    pub room: usize,
    /// How many bits into its first byte the first packet starts.
    pub first_sbit: usize,
    /// Whether to end each packet with stuffing. See [`END_STUFFING_CODES`].
    pub end_stuffing: bool,
}

/// The packets of the last picture that was cut.
#[derive(Debug, Default)]
pub struct Packets {
    pub fragments: Vec<Fragment>,
    /// The picture without its filler, if that had to go to fit the MTU. The fragments are then
    /// parts of this, and not of the picture's own data.
    pub rewritten: Option<Vec<u8>>,
    /// The first reason why the picture could not be cut at macroblocks everywhere.
    pub fault: Option<Fault>,
}

impl Packets {
    pub fn cut(&mut self, picture: &Picture, layout: Layout) {
        self.rewritten = None;
        if self.cut_as_it_is(picture, layout)
            && self.fault.is_none()
            && let Ok(lean) = without_filler(picture)
        {
            let codes = start_codes::find(lean.bytes(), 0..lean.length());
            for picture in Picture::all(lean.bytes(), lean.length(), &codes).take(1) {
                self.cut_as_it_is(&picture, layout);
                self.rewritten = Some(lean.bytes().to_vec());
            }
        }
    }

    /// Cuts `picture` without changing it. Returns whether stuffing or spare bytes made a packet
    /// too large.
    fn cut_as_it_is(&mut self, picture: &Picture, layout: Layout) -> bool {
        let capacity = 8 * layout.room.saturating_sub(HEADER_SIZE).max(1);
        let mut sbit = layout.first_sbit;
        let mut cutter = Cutter::new(picture);
        let reserved = END_STUFFING_BITS * usize::from(layout.end_stuffing);
        self.fragments.clear();
        let mut from = Cut::before(picture);
        while !from.is_last {
            let limit = from.position + (capacity - sbit).saturating_sub(reserved).max(1);
            let to = cutter.next_cut(from, limit);
            let mut fragment = Fragment {
                range: from.position..to.position,
                sbit,
                state: from.state,
                has_end_stuffing: false,
            };
            if layout.end_stuffing
                && let Some(end) = cutter.end_of_macroblocks(from, to)
            {
                // Stuffing must never be what takes a packet past the MTU.
                let size = sbit + end - from.position;
                if size + reserved <= capacity || size > capacity {
                    (fragment.range.end, fragment.has_end_stuffing) = (end, true);
                }
            }
            (from, sbit) = (to, fragment.next_sbit());
            self.fragments.push(fragment);
        }
        self.fault = cutter.fault;
        cutter.has_costly_filler
    }
}

/// The same picture without stuffing, spare bytes or padding.
fn without_filler(picture: &Picture) -> Result<BitString, Fault> {
    let mut bits = BitString::default();
    picture.header?.0.write(&mut bits);
    for index in 0..picture.gobs.len() {
        let mut parser = picture.parse_gob(index)?;
        GobState::write_header(parser.state.gob, parser.state.quantizer, &mut bits);
        while let Some(macroblock) = parser.next()? {
            bits.append(picture.data, macroblock.start..parser.position);
        }
    }
    Ok(bits)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::Rng;
    use crate::support::h261::{Header, START, STUFFING, Style, parse_bits, to_bytes};

    /// The payloads of at most `room` bytes for the picture that `bits` spell.
    fn payloads(bits: &str, room: usize, end_stuffing: bool) -> Vec<Vec<u8>> {
        let data = to_bytes(bits);
        let codes = start_codes::find(&data, 0..8 * data.len());
        let picture = Picture::all(&data, 8 * data.len(), &codes).next().unwrap();
        let mut packets = Packets::default();
        packets.cut(
            &picture,
            Layout {
                room,
                first_sbit: 0,
                end_stuffing,
            },
        );
        let write = |fragment: &Fragment| {
            let mut payload = vec![0; fragment.payload_size()];
            fragment.write(packets.rewritten.as_ref().unwrap_or(&data), &mut payload);
            payload
        };
        packets.fragments.iter().map(write).collect()
    }

    fn joined(payloads: &[Vec<u8>]) -> String {
        payloads
            .iter()
            .map(|payload| Header::split(payload).1)
            .collect()
    }

    #[test]
    fn end_stuffing_ends_each_packet_within_the_mtu_and_changes_no_macroblock() {
        for seed in 0..60 {
            println!("seed {seed}");
            let mut rng = Rng(seed);
            let [mut picture] = Style::random(&mut rng)
                .pictures(seed, 1)
                .try_into()
                .unwrap();
            // Stuffing must not come after the padding that some encoders put before a start code.
            picture.bits.insert_str(picture.gobs[1].1, "000");
            let room = rng.pick(&[288, 564, 1388]);
            let packets = payloads(&picture.bits, room, true);
            let [sent] = parse_bits(&joined(&packets)).try_into().unwrap();
            assert_eq!(sent.meanings(), picture.meanings());
            let mut position = 0;
            for packet in &packets {
                let (header, bits) = Header::split(packet);
                assert!(bits.ends_with(&STUFFING.repeat(3)) && packet.len() <= room);
                assert_eq!(header.sbit, position % 8);
                let before = sent.macroblocks.iter().rfind(|block| block.end <= position);
                if let Some(before) = before.filter(|_| header.gobn != 0) {
                    assert_eq!(
                        (header.gobn, header.mbap + 1, header.quant),
                        (before.meaning.gob, before.meaning.address, before.quantizer)
                    );
                }
                position += bits.len();
            }
        }
    }

    #[test]
    fn end_stuffing_is_left_out_where_it_alone_would_exceed_the_mtu() {
        for picture in Style::QCIF.intra().pictures(1, 2) {
            for room in [16, 38, 48, 58] {
                let larger_than = |limit: usize, end_stuffing: bool| {
                    let packets = payloads(&picture.bits, room, end_stuffing);
                    packets.iter().filter(|packet| packet.len() > limit).count()
                };
                // Where a packet starts in its first byte can cost one more.
                assert!(
                    larger_than(room + 1, true) <= larger_than(room - 1, false),
                    "{room}"
                );
            }
        }
    }

    #[test]
    fn end_stuffing_makes_no_start_code_of_a_spare_byte() {
        let picture = Style::QCIF.pictures(2, 1).remove(0);
        let empty_gob = format!("{START}0101000011{}0", "0".repeat(8));
        let bits = format!("{}{empty_gob}", &picture.bits[..picture.gobs[2].1]);
        let packets = payloads(&parse_bits(&bits)[0].bits, 1388, true);
        let sent = joined(&packets);
        assert_eq!(sent.matches(START).count(), 4);
    }
}
