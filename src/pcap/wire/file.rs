//! Splits a pcap or pcapng file into the records of its packets, as its bytes come in.

use pcap_parser::nom::{Err as ParseError, Needed};
use pcap_parser::traits::PcapNGPacketBlock;
use pcap_parser::{Block, PcapError, PcapHeader};

const PCAPNG_MAGIC: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];
/// The type of a block, and its size before and after its content.
const BLOCK_FRAME_SIZE: u32 = 12;
/// A longer record counts as damage. Packets are far shorter, but a block of TLS keys can be long.
const MAX_RECORD_SIZE: usize = 16 << 20;
const MAX_INTERFACES: usize = 1 << 16;
const NANOSECONDS: i128 = 1_000_000_000;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum FileError {
    /// Holds the start of the file, from which its type can be found.
    #[error("The input is not a pcap or pcapng file.")]
    NoCapture(Vec<u8>),
    #[error("The input is empty, or ends within the header of a capture.")]
    Empty,
    #[error("The capture is damaged at offset {0}, and cannot be read past it.")]
    Damaged(u64),
    #[error(
        "The capture has link type {0}, and only Ethernet, Linux cooked, loopback and raw IP can be read."
    )]
    LinkType(u16),
}

/// A packet as it was captured, from its link-layer header on.
#[derive(Debug)]
pub struct Record<'a> {
    pub link_type: u16,
    /// Nanoseconds since 1970. A simple packet block of pcapng has no time.
    pub time: Option<u64>,
    pub bytes: &'a [u8],
    pub original_size: u32,
}

#[derive(Debug, Clone, Copy)]
struct Interface {
    link_type: u16,
    units_per_second: i128,
    offset_seconds: i64,
}

impl Interface {
    fn record(self, units: Option<u64>, bytes: &[u8], original_size: u32) -> Record<'_> {
        let time = units.map(|units| {
            let time = i128::from(units) * NANOSECONDS / self.units_per_second;
            (time + i128::from(self.offset_seconds) * NANOSECONDS).clamp(0, i64::MAX.into()) as u64
        });
        Record {
            link_type: self.link_type,
            time,
            bytes,
            original_size,
        }
    }
}

/// What the headers so far say about the records that follow.
#[derive(Debug, Default)]
enum Layout {
    #[default]
    Unknown,
    Pcap(PcapHeader),
    Pcapng {
        is_big_endian: bool,
        interfaces: Vec<Interface>,
    },
}

/// The bytes after a header, block or record, and its packet if it has one.
type Parsed<'a> = Result<(&'a [u8], Option<Record<'a>>), ParseError<PcapError<&'a [u8]>>>;
const INVALID: ParseError<PcapError<&[u8]>> = ParseError::Error(PcapError::ReadError);

impl Layout {
    fn parse<'a>(&mut self, bytes: &'a [u8]) -> Parsed<'a> {
        match self {
            Self::Unknown if bytes.starts_with(&PCAPNG_MAGIC) => self.parse_block(bytes, false),
            Self::Unknown => pcap_parser::parse_pcap_header(bytes).map(|(rest, header)| {
                *self = Self::Pcap(header);
                (rest, None)
            }),
            Self::Pcap(header) => {
                let (rest, packet) = if header.is_modified_format() {
                    pcap_parser::parse_pcap_frame_modified(bytes)
                } else if header.is_bigendian() {
                    pcap_parser::parse_pcap_frame_be(bytes)
                } else {
                    pcap_parser::parse_pcap_frame(bytes)
                }?;
                let digits = 6 + 3 * u32::from(header.is_nanosecond_precision());
                let interface = Interface {
                    // The upper half of the field describes the frame check sequence.
                    link_type: header.network.0 as u16,
                    units_per_second: 10_i128.pow(digits),
                    offset_seconds: packet.ts_sec.into(),
                };
                Ok((
                    rest,
                    Some(interface.record(
                        Some(packet.ts_usec.into()),
                        packet.data,
                        packet.origlen,
                    )),
                ))
            }
            &mut Self::Pcapng { is_big_endian, .. } => self.parse_block(bytes, is_big_endian),
        }
    }

    fn parse_block<'a>(&mut self, bytes: &'a [u8], is_big_endian: bool) -> Parsed<'a> {
        // The crate overflows on a block that is shorter than its own frame, and waits for more
        // input if the content of a whole block is cut short.
        let size = match bytes.first_chunk::<8>() {
            // A section header has its own byte order.
            _ if bytes.starts_with(&PCAPNG_MAGIC) => u32::MAX,
            Some(&[_, _, _, _, size @ ..]) if is_big_endian => u32::from_be_bytes(size),
            Some(&[_, _, _, _, size @ ..]) => u32::from_le_bytes(size),
            None => u32::MAX,
        };
        let is_whole = size as usize <= bytes.len();
        let parsed = match is_big_endian {
            _ if size < BLOCK_FRAME_SIZE => Err(INVALID),
            true => pcap_parser::parse_block_be(bytes),
            false => pcap_parser::parse_block_le(bytes),
        };
        let (rest, block) = parsed.map_err(|error| if is_whole { INVALID } else { error })?;
        if let Block::SectionHeader(section) = &block {
            *self = Self::Pcapng {
                is_big_endian: section.big_endian(),
                interfaces: Vec::new(),
            };
        }
        let Self::Pcapng { interfaces, .. } = self else {
            return Err(INVALID);
        };
        let record = match block {
            Block::InterfaceDescription(block) if interfaces.len() < MAX_INTERFACES => {
                // The crate's own reading refuses powers of two, and takes every offset for
                // little-endian.
                let (resolution, offset) = (block.if_tsresol, block.if_tsoffset);
                let base: i128 = if resolution < 0x80 { 10 } else { 2 };
                let offset = if is_big_endian {
                    offset.swap_bytes()
                } else {
                    offset
                };
                interfaces.push(Interface {
                    link_type: block.linktype.0 as u16,
                    units_per_second: base.saturating_pow((resolution & 0x7f).into()),
                    offset_seconds: offset,
                });
                None
            }
            Block::EnhancedPacket(packet) => {
                let interface = interfaces.get(packet.if_id as usize).ok_or(INVALID)?;
                let units = u64::from(packet.ts_high) << 32 | u64::from(packet.ts_low);
                let bytes = &packet.data[..packet.packet_data().len()];
                Some(interface.record(Some(units), bytes, packet.origlen))
            }
            Block::SimplePacket(packet) => {
                let interface = interfaces.first().ok_or(INVALID)?;
                let bytes = &packet.data[..packet.packet_data().len()];
                Some(interface.record(None, bytes, packet.origlen))
            }
            _ => None,
        };
        Ok((rest, record))
    }
}

#[derive(Debug, Default)]
pub struct FileReader {
    layout: Layout,
    bytes: Vec<u8>,
    /// How many of `bytes` have been read.
    position: usize,
    /// Where in the file `bytes` start.
    offset: u64,
}

impl FileReader {
    pub fn push(&mut self, bytes: &[u8]) {
        self.offset += self.position as u64;
        self.bytes.drain(..std::mem::take(&mut self.position));
        self.bytes.extend_from_slice(bytes);
    }

    /// The next record, or `None` until all of it has come.
    pub fn read(&mut self) -> Result<Option<Record<'_>>, FileError> {
        loop {
            let unread = &self.bytes[self.position..];
            match self.layout.parse(unread) {
                Ok((rest, record)) => {
                    self.position = self.bytes.len() - rest.len();
                    if record.is_some() {
                        return Ok(record);
                    }
                }
                Err(ParseError::Incomplete(Needed::Size(missing)))
                    if missing.get() <= MAX_RECORD_SIZE.saturating_sub(unread.len()) =>
                {
                    return Ok(None);
                }
                Err(_) if matches!(self.layout, Layout::Unknown) => {
                    return Err(FileError::NoCapture(unread.to_vec()));
                }
                Err(_) => return Err(FileError::Damaged(self.offset + self.position as u64)),
            }
        }
    }

    /// At the end of the file, returns the size of a last record that is cut off.
    pub fn finish(&self) -> Result<Option<usize>, FileError> {
        match self.layout {
            Layout::Unknown => Err(FileError::Empty),
            _ => Ok(Some(self.bytes.len() - self.position).filter(|size| *size > 0)),
        }
    }
}
