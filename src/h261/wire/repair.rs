//! Makes a valid picture from the packets that arrived.
//!
//! RFC 4587 (section 3.2) puts the decoder's state in each packet, but decoders take only a
//! bitstream. So every macroblock that arrived is coded again, against the state that a decoder
//! has when the lost ones are skipped.

use std::ops::Range;

use super::bits::BitString;
use super::gob::{GobParser, GobState, Macroblock};
use super::picture::Picture;
use super::picture_header::{Format, PictureHeader};
use super::{Fault, start_codes};

/// For the header of a GOB that has no macroblock to use it.
const ANY_QUANTIZER: u8 = 1;
/// How often to try a packet's state after bits that did not parse. Each try may read all that
/// follows, so this keeps the work linear.
const MAX_RETRIES: usize = 32;

/// Where a packet starts in the bits that arrived.
#[derive(Debug, Clone, Copy)]
pub struct PacketStart {
    pub position: usize,
    pub state: Option<GobState>,
    pub follows_loss: bool,
}

/// A place from which macroblocks can be read, and how far the bits are unbroken.
#[derive(Debug)]
struct Entry {
    range: Range<usize>,
    /// `None` at a GOB start code.
    state: Option<GobState>,
    /// Whether the entry before it ends here.
    is_break: bool,
}

/// `packets` are those that start within `picture`. Returns `None` if nothing can be saved.
pub fn repair(
    picture: &Picture,
    header: PictureHeader,
    packets: &[PacketStart],
) -> Result<Option<BitString>, Fault> {
    let mut writer = Writer::new(header, picture.range.len() / 8);
    let (mut read_until, mut retries) = (0, 0);
    for Entry {
        range,
        state,
        is_break,
    } in entries(picture, packets)
    {
        let parser = match state {
            None => GobParser::at_header(picture.data, range),
            // The packet goes on from the one before, whose state counts for more than a header's.
            Some(_) if range.start < read_until || !is_break && retries == MAX_RETRIES => continue,
            Some(state) => {
                retries += usize::from(!is_break);
                plausible(GobParser::resume(picture.data, range, state))
            }
        };
        match parser.and_then(|mut parser| writer.add(&mut parser, &mut read_until)) {
            Err(fault) if fault.exceeds_limit() => return Err(fault),
            // The macroblocks up to the fault are kept.
            _ => {}
        }
    }
    Ok((picture.header.is_ok() || writer.macroblocks > 0).then(|| writer.finish()))
}

/// The format of a picture without a header: the last known one, unless its GOBs rule that out.
pub fn guess_format(picture: &Picture, packets: &[PacketStart], last: Option<Format>) -> Format {
    let only_in_cif =
        |gob: u8| Format::Cif.gobs().contains(&gob) && !Format::Qcif.gobs().contains(&gob);
    let mut stated = packets.iter().filter_map(|packet| packet.state);
    if picture.gobs.iter().any(|code| only_in_cif(code.gob))
        || last.is_none() && stated.any(|state| only_in_cif(state.gob))
    {
        return Format::Cif;
    }
    last.unwrap_or(Format::Qcif)
}

fn entries(picture: &Picture, packets: &[PacketStart]) -> Vec<Entry> {
    let gobs = picture.gobs.iter().map(|code| (code.position, None, true));
    let packets = packets
        .iter()
        .map(|packet| (packet.position, Some(packet.state), packet.follows_loss));
    let mut places: Vec<_> = packets.chain(gobs).collect();
    places.sort_by_key(|(position, ..)| *position);

    // Going backwards, each start code and each loss ends what comes before it. A packet that
    // begins with a start code so gets an empty range, whatever its header says.
    let mut end = picture.range.end;
    let mut entries = Vec::new();
    for (position, packet_state, is_break) in places.into_iter().rev() {
        if packet_state != Some(None) && position < end {
            entries.push(Entry {
                range: position..end,
                state: packet_state.flatten(),
                is_break,
            });
        }
        if is_break {
            end = position;
        }
    }
    entries.reverse();
    entries
}

/// A state that leads to an address or vector out of range was wrong from the start.
fn plausible(parser: GobParser) -> Result<GobParser, Fault> {
    let mut trial = parser.clone();
    loop {
        match trial.next() {
            Ok(Some(_)) => {}
            Err(Fault::Range) => return Err(Fault::Range),
            Ok(None) | Err(_) => return Ok(parser),
        }
    }
}

struct Writer {
    bits: BitString,
    /// The GOBs whose headers are still to be written.
    gobs: &'static [u8],
    /// What a decoder will know after `bits`.
    state: GobState,
    macroblocks: usize,
}

impl Writer {
    fn new(header: PictureHeader, size: usize) -> Self {
        let mut bits = BitString::with_capacity(size);
        header.write(&mut bits);
        Self {
            bits,
            gobs: header.format().gobs(),
            state: GobState::default(),
            macroblocks: 0,
        }
    }

    fn add(&mut self, parser: &mut GobParser, read_until: &mut usize) -> Result<(), Fault> {
        let GobState {
            gob,
            address,
            quantizer,
            ..
        } = parser.state;
        let is_ahead = if gob == self.state.gob {
            address >= self.state.address
        } else {
            self.gobs.contains(&gob)
        };
        if !is_ahead {
            return Err(Fault::GobOrder);
        }
        loop {
            let macroblock = parser.next();
            *read_until = parser.position;
            let Some(macroblock) = macroblock? else {
                return Ok(());
            };
            self.open_gobs_until(gob, quantizer);
            self.write(&macroblock, parser);
        }
    }

    /// The parser lets a DC or a level of zero pass, which H.261 forbids. Beside new header bits
    /// one may look like a start code, and then its macroblock is left out.
    fn write(&mut self, macroblock: &Macroblock, parser: &GobParser) {
        let (start, mut state) = (self.bits.length(), self.state);
        state.write_macroblock(macroblock, parser, &mut self.bits);
        if start_codes::is_emulated_in(self.bits.bytes(), start..self.bits.length()) {
            self.bits.truncate(start);
        } else {
            self.state = state;
            self.macroblocks += 1;
        }
    }

    /// H.261 wants a header for every GOB, even an empty one.
    fn open_gobs_until(&mut self, last: u8, quantizer: u8) {
        while let Some((&gob, rest)) = self.gobs.split_first().filter(|(gob, _)| **gob <= last) {
            self.state = GobState::write_header(gob, quantizer, &mut self.bits);
            self.gobs = rest;
        }
    }

    fn finish(mut self) -> BitString {
        self.open_gobs_until(u8::MAX, ANY_QUANTIZER);
        self.bits
    }
}
