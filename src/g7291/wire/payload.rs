//! Reads and writes RTP payloads (RFC 4749, section 5; RFC 5459, section 4). A payload is one octet
//! with the highest bit rate that its sender wants to receive (MBS) and the frame type (FT), then
//! frames of one rate, and perhaps a silence descriptor (SID).

use super::rate::{G729_FRAME_SIZE, G729_SID_SIZE, Rate, SID_SIZES};

pub const HEADER_SIZE: usize = 1;

const NO_MBS: u8 = 15;
const FT_SID: u8 = 14;
const FT_NO_DATA: u8 = 15;

/// Why a payload cannot be used. The texts complete "a payload that".
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Malformed {
    #[error("is empty")]
    Empty,
    #[error("has the reserved frame type {0}")]
    ReservedFrameType(u8),
    #[error("has {0} octets, which are not whole G.729 frames")]
    NotG729(usize),
}

#[derive(Debug)]
pub struct Payload<'a> {
    /// `None` for NO_MBS and for reserved values, which MUST be ignored (RFC 4749, section 5.2).
    pub mbs: Option<Rate>,
    rate: Rate,
    audio: &'a [u8],
    pub sid: Option<&'a [u8]>,
    /// Whether it ends in octets that are neither a frame nor a SID.
    pub has_excess: bool,
}

impl<'a> Payload<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Malformed> {
        let (header, data) = bytes.split_first().ok_or(Malformed::Empty)?;
        let frame_type = header & 0x0f;
        let (rate, audio_size) = match Rate::of_code(frame_type) {
            Some(rate) => (rate, data.len() - data.len() % rate.frame_size()),
            None if matches!(frame_type, FT_SID | FT_NO_DATA) => (Rate::CORE, 0),
            // RFC 4749, section 5.3: the whole payload MUST be ignored.
            None => return Err(Malformed::ReservedFrameType(frame_type)),
        };
        let (audio, rest) = data.split_at(audio_size);
        let sid =
            Some(rest).filter(|rest| frame_type != FT_NO_DATA && SID_SIZES.contains(&rest.len()));
        Ok(Self {
            mbs: Rate::of_code(header >> 4),
            rate,
            audio,
            sid,
            has_excess: sid.is_none() && (!rest.is_empty() || frame_type == FT_SID),
        })
    }

    /// The audio frames, oldest first, and then the SID.
    pub fn frames(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        self.audio
            .chunks_exact(self.rate.frame_size())
            .chain(self.sid)
    }

    pub fn frame_count(&self) -> usize {
        self.audio.len() / self.rate.frame_size() + usize::from(self.sid.is_some())
    }
}

/// How many frames a G.729 payload has, and whether the last is a SID. Only its size
/// shows that (RFC 3551, section 4.5.6).
pub fn g729_frames(payload: &[u8]) -> Result<(usize, bool), Malformed> {
    match payload.len() % G729_FRAME_SIZE {
        _ if payload.is_empty() => Err(Malformed::Empty),
        rest @ (0 | G729_SID_SIZE) => Ok((payload.len().div_ceil(G729_FRAME_SIZE), rest > 0)),
        _ => Err(Malformed::NotG729(payload.len())),
    }
}

/// The audio frames of the next payload.
#[derive(Debug, Default)]
pub struct Bundle {
    rate: Option<Rate>,
    frames: usize,
    audio: Vec<u8>,
}

impl Bundle {
    pub fn rate(&self) -> Option<Rate> {
        self.rate
    }

    pub fn frames(&self) -> usize {
        self.frames
    }

    /// The size of the payload, without a SID.
    pub fn size(&self) -> usize {
        HEADER_SIZE + self.audio.len()
    }

    /// Adds the layers of `frame` up to `rate`, which is the rate of the frames before it.
    pub fn add(&mut self, frame: &[u8], rate: Rate) {
        self.rate = Some(rate);
        self.frames += 1;
        self.audio.extend_from_slice(&frame[..rate.frame_size()]);
    }

    /// Drops the layers above `limit`, and returns how many frames had any.
    pub fn cut_to(&mut self, limit: Rate) -> usize {
        let Some(rate) = self.rate.filter(|rate| *rate > limit) else {
            return 0;
        };
        for frame in 0..self.frames {
            let start = frame * rate.frame_size();
            self.audio.copy_within(
                start..start + limit.frame_size(),
                frame * limit.frame_size(),
            );
        }
        self.audio.truncate(self.frames * limit.frame_size());
        self.rate = Some(limit);
        self.frames
    }

    /// Moves the frames into `payload`, which has room for them and `sid`, which may be empty.
    pub fn take(&mut self, mbs: Option<Rate>, sid: &[u8], payload: &mut [u8]) {
        let without_audio = if sid.is_empty() { FT_NO_DATA } else { FT_SID };
        let frame_type = self.rate.take().map_or(without_audio, Rate::code);
        payload[0] = mbs.map_or(NO_MBS, Rate::code) << 4 | frame_type;
        payload[HEADER_SIZE..self.size()].copy_from_slice(&self.audio);
        payload[self.size()..].copy_from_slice(sid);
        self.frames = 0;
        self.audio.clear();
    }
}

/// The G.729 part of a frame or SID: two frames, or the 15 bits of an Annex B SID and the zero
/// that pads them (RFC 3551, section 4.5.6). `core` has [`core_size`] octets.
pub fn write_core(frame: &[u8], core: &mut [u8]) {
    core.copy_from_slice(&frame[..core.len()]);
    if let [_, last] = core {
        *last &= !1;
    }
}

/// The size of the G.729 part of a frame or SID.
pub fn core_size(frame: &[u8]) -> usize {
    if SID_SIZES.contains(&frame.len()) {
        SID_SIZES[0]
    } else {
        Rate::CORE.frame_size()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sizes(header: u8, size: usize) -> (Vec<usize>, bool) {
        let bytes = [vec![header], vec![0; size]].concat();
        let payload = Payload::parse(&bytes).unwrap();
        (
            payload.frames().map(<[u8]>::len).collect(),
            payload.has_excess,
        )
    }

    /// RFC 5459, section 4.
    #[test]
    fn only_a_remainder_of_2_3_or_6_octets_is_a_sid() {
        for rest in 0..30 {
            let expected = match rest {
                2 | 3 | 6 => (vec![30, 30, rest], false),
                _ => (vec![30, 30], rest > 0),
            };
            assert_eq!(sizes(0xf1, 60 + rest), expected);
        }
        assert_eq!(sizes(0xfe, 6), (vec![6], false));
        assert_eq!(sizes(0xff, 6), (vec![], true));
    }

    /// RFC 4749, sections 5.2 and 5.3.
    #[test]
    fn a_reserved_mbs_is_ignored_and_a_reserved_frame_type_voids_the_payload() {
        let mbs = |header| Payload::parse(&[header]).map(|payload| payload.mbs.map(Rate::bitrate));
        assert_eq!(
            [0x0f, 0xbf, 0xcf, 0xff].map(mbs),
            [Some(8000), Some(32000), None, None].map(Ok)
        );
        assert_eq!(mbs(0x0c), Err(Malformed::ReservedFrameType(12)));
    }

    #[test]
    fn a_lower_limit_keeps_the_first_layers_of_each_frame() {
        let (mut bundle, mut payload) = (Bundle::default(), [0; 43]);
        let frames: Vec<u8> = (0..160).collect();
        frames
            .chunks(80)
            .for_each(|frame| bundle.add(frame, Rate::HIGHEST));
        assert_eq!(bundle.cut_to(Rate::CORE), 2);
        bundle.take(Rate::at_most(12000), &[7, 8], &mut payload);
        assert_eq!(
            payload[..],
            [&[0x10], &frames[..20], &frames[80..100], &[7, 8]].concat()
        );
    }
}
