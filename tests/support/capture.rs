//! Capture files, as tcpdump writes them.

use super::rtp::Rtp;

/// When the captures begin, in seconds since 1970.
const DATE: u32 = 1_700_000_000;

/// A pcap file of raw IPv4 to port 5004, with checksums left out. Each packet is seen at its PTS.
pub fn capture(packets: &[Rtp]) -> Vec<u8> {
    capture_to_ports(packets.iter().map(|packet| (5004, packet)))
}

/// The same, with a destination port for each packet.
pub fn capture_to_ports<'a>(packets: impl IntoIterator<Item = (u16, &'a Rtp)>) -> Vec<u8> {
    let header = [0xa1b2_c3d4_u32, 0x0004_0002, 0, 0, 65535, 101];
    let mut file = header.map(u32::to_le_bytes).concat();
    for (port, packet) in packets {
        let (bytes, time) = (packet.bytes(), packet.pts.unwrap_or_default());
        let size = 28 + bytes.len() as u32;
        let microseconds = (time.useconds() % 1_000_000) as u32;
        let record = [DATE + time.seconds() as u32, microseconds, size, size];
        let ip = [0x4500_0000 | size, 0, 0x4011_0000, 0x7f00_0001, 0x7f00_0001];
        let udp = [5004 << 16 | u32::from(port), (size - 20) << 16];
        file.extend(record.map(u32::to_le_bytes).concat());
        file.extend(ip.map(u32::to_be_bytes).concat());
        file.extend(udp.map(u32::to_be_bytes).concat());
        file.extend(bytes);
    }
    file
}

/// The start of a pipeline that reads `packets` from a capture in `scratch`.
pub fn from_capture(scratch: &super::Scratch, packets: &[Rtp], caps: &str) -> String {
    let path = scratch.write("stream.pcap", capture(packets));
    format!("filesrc location={path} ! {} ! {caps}", parser())
}

/// Stock's, unless that is from before 1.20 and gives its packets a PTS, as no capture has.
fn parser() -> &'static str {
    super::init();
    let stock = gst::Registry::get().find_plugin("pcapparse").unwrap();
    if stock.version().as_str() < "1.20" {
        "rtppcapparse dst-port=5004"
    } else {
        "pcapparse"
    }
}
