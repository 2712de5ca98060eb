//! Reads a capture file, and picks the payloads of the packets that match a filter.

mod file;
mod network;
mod streams;

use std::net::{IpAddr, SocketAddr};

pub use file::FileError;
use file::FileReader;
use network::{Dissector, Skipped};
use streams::Streams;

/// The address and the port that one end of a packet must have. `None` matches any.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Endpoint {
    pub ip: Option<IpAddr>,
    pub port: Option<u16>,
}

impl Endpoint {
    fn matches(self, address: SocketAddr) -> bool {
        self.ip.is_none_or(|ip| ip == address.ip())
            && self.port.is_none_or(|port| port == address.port())
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Filter {
    pub source: Endpoint,
    pub destination: Endpoint,
}

/// The payload of a packet that matches, after its time in nanoseconds from the file's first.
pub type Packet = Result<(Option<u64>, Vec<u8>), Skipped>;

#[derive(Debug, Default)]
pub struct Capture {
    file: FileReader,
    dissector: Dissector,
    streams: Streams,
    /// When the file's first packet was captured, in nanoseconds since 1970.
    pub start_time: Option<u64>,
    /// The packets read so far, which is also Wireshark's number for the last one.
    pub packets: u64,
    matched: u64,
    truncated: u64,
    /// The last link type that could not be read, and how many packets had such a type.
    unknown_link: Option<(u16, u64)>,
}

impl Capture {
    /// Takes the next bytes of the file, which may be cut anywhere.
    pub fn push(&mut self, bytes: &[u8]) {
        self.file.push(bytes);
    }

    /// Reads the next packet, or returns `None` if that needs more bytes.
    pub fn read(&mut self, filter: Filter) -> Result<Option<Packet>, FileError> {
        let Some(record) = self.file.read()? else {
            return Ok(None);
        };
        self.packets += 1;
        self.start_time = self.start_time.or(record.time);
        let payload = self.dissector.dissect(&record).and_then(|datagram| {
            self.streams.count(&datagram);
            if !filter.source.matches(datagram.source)
                || !filter.destination.matches(datagram.destination)
            {
                return Err(Skipped::Filtered);
            }
            self.matched += 1;
            (!datagram.is_truncated)
                .then_some(datagram.payload)
                .ok_or(Skipped::Truncated)
        });
        match payload {
            Err(Skipped::Truncated) => self.truncated += 1,
            Err(Skipped::LinkType(link_type)) => {
                let count = self.unknown_link.map_or(0, |(_, count)| count);
                self.unknown_link = Some((link_type, count + 1));
            }
            _ => {}
        }
        // With several interfaces, a packet can be a little older than the file's first.
        let time =
            (record.time.zip(self.start_time)).map(|(time, start)| time.saturating_sub(start));
        Ok(Some(payload.map(|payload| (time, payload))))
    }

    /// Tells the user what was wrong, once the whole file has been read.
    pub fn finish(&self, filter: Filter, mut warn: impl FnMut(String)) -> Result<(), FileError> {
        if let Some(size) = self.file.finish()? {
            warn(format!(
                "The capture is cut off: its last {size} bytes are not a whole packet."
            ));
        }
        if let Some((link_type, count)) = self.unknown_link {
            let error = FileError::LinkType(link_type);
            if count == self.packets {
                return Err(error);
            }
            warn(format!("{error} {count} packets were skipped."));
        }
        if self.truncated > 0 {
            warn(format!(
                "{} packets were skipped, because the capture's snap length has cut them short. \
                 Capture with a larger one, such as tcpdump's default.",
                self.truncated
            ));
        }
        let streams = &self.streams;
        if self.matched == 0 {
            warn(format!("No packet of the capture matches. {streams}"));
        } else if filter == Filter::default() && streams.has_several() {
            warn(format!(
                "No filter is set, so the output has several RTP streams. To pick one, set \
                 src-ip, src-port, dst-ip or dst-port. {streams}"
            ));
        }
        Ok(())
    }
}
