//! The fixed header of an RTP packet (RFC 3550, section 5.1).

#[derive(Debug, Clone, Copy)]
pub struct Header {
    pub has_padding: bool,
    pub has_extension: bool,
    pub is_marked: bool,
    pub payload_type: u8,
    pub number: u16,
    pub timestamp: u32,
    pub ssrc: u32,
}

impl Header {
    pub fn parse(bytes: &[u8; 12]) -> Self {
        let word = |at: usize| u32::from_be_bytes([0, 1, 2, 3].map(|index| bytes[at + index]));
        Self {
            has_padding: bytes[0] & 0x20 != 0,
            has_extension: bytes[0] & 0x10 != 0,
            is_marked: bytes[1] & 0x80 != 0,
            payload_type: bytes[1] & 0x7f,
            number: u16::from_be_bytes([bytes[2], bytes[3]]),
            timestamp: word(4),
            ssrc: word(8),
        }
    }
}
