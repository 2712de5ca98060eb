//! Turns the records of a G.192 file into G.729.1 frames of 20 ms.

use super::g192::{Bits, Cause, Fault, Form, Header, SID_BITS};
use super::rate::{Rate, SID_SIZES};

const G729_FRAME_BITS: usize = 80;
/// How many bytes of silence at the start are searched for a frame that shows the [`Mode`].
const LOOKAHEAD: usize = 64 << 10;

/// How long the frames of a file last. A SID or an empty frame looks the same in both modes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Mode {
    /// Frames of 20 ms.
    G7291,
    /// Frames of 10 ms, of which two are one frame of the core rate.
    G729,
}

impl Mode {
    /// The mode that has frames of this size, or `None` if both have. Some tools count the padding
    /// of a SID.
    fn of(header: Header) -> Result<Option<Self>, Fault> {
        let bits = header.bits;
        let is_sid = |size: &usize| bits == *size || bits == size.next_multiple_of(8);
        let is_audio = bits.is_multiple_of(8) && Rate::of_frame_size(bits / 8).is_some();
        let cause = match bits {
            _ if bits == 0 || is_sid(&SID_BITS[0]) => return Ok(None),
            _ if is_audio || SID_BITS.iter().any(is_sid) => return Ok(Some(Self::G7291)),
            G729_FRAME_BITS => return Ok(Some(Self::G729)),
            64 => Cause::OtherCodec(bits, "the size of G.729 Annex D"),
            118 => Cause::OtherCodec(bits, "the size of G.729 Annex E"),
            _ => Cause::Size(bits),
        };
        Err(header.fault_in_size(cause))
    }

    fn milliseconds(self) -> u32 {
        match self {
            Self::G7291 => 20,
            Self::G729 => 10,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Content {
    Speech(Vec<u8>),
    Sid(Vec<u8>),
    Untransmitted,
    Erased,
}

impl From<Bits> for Content {
    fn from(bits: Bits) -> Self {
        match bits {
            Bits::Good(octets) if octets.is_empty() => Self::Untransmitted,
            Bits::Good(octets) if SID_SIZES.contains(&octets.len()) => Self::Sid(octets),
            Bits::Good(octets) => Self::Speech(octets),
            // The layers before the erased one are a whole frame of a lower rate.
            Bits::ErasedAfter(mut octets) => {
                Rate::fitting(octets.len()).map_or(Self::Erased, |rate| {
                    octets.truncate(rate.frame_size());
                    Self::Speech(octets)
                })
            }
        }
    }
}

/// 20 ms of a file.
#[derive(Debug)]
pub struct Frame {
    pub content: Content,
    /// The bytes that it takes in the file.
    pub size: usize,
    /// Whether 10 ms of speech were left out because the other half is not speech.
    pub drops_half: bool,
}

impl Frame {
    /// Joins two frames of 10 ms. G.729.1 has no frame that is half speech.
    fn pair(first: Content, second: Content, size: usize) -> Self {
        use Content::*;
        let drops_half = matches!(first, Speech(_)) != matches!(second, Speech(_));
        let content = match (first, second) {
            (Speech(first), Speech(second)) => Speech([first, second].concat()),
            (_, Sid(sid)) | (Sid(sid), _) => Sid(sid),
            (Erased, _) | (_, Erased) => Erased,
            _ => Untransmitted,
        };
        Self {
            content,
            size,
            drops_half,
        }
    }
}

/// How to read a file, which its first records show.
#[derive(Debug, Clone, Copy)]
pub struct Reader {
    form: Form,
    mode: Mode,
}

impl Reader {
    /// The reader for a file that begins with `start`, or `None` if it takes more to tell.
    /// `is_all` says that no more will come.
    pub fn for_file(start: &[u8], is_all: bool) -> Option<Self> {
        let (form, mut offset) = (Form::of(start), 0);
        let mode = loop {
            match Header::parse(start, offset, form) {
                Ok(Some(header)) => match Mode::of(header) {
                    Ok(Some(mode)) => break mode,
                    Ok(None) if offset < LOOKAHEAD => offset = header.end(),
                    // A fault is not reported here: `read` does that when it gets there.
                    Ok(None) | Err(_) => break Mode::G7291,
                },
                Ok(None) if !is_all => return None,
                Ok(None) | Err(_) => break Mode::G7291,
            }
        };
        Some(Self { form, mode })
    }

    /// The frame that `bytes` start with, unless they end within it.
    pub fn read(self, bytes: &[u8]) -> Result<Option<Frame>, Fault> {
        let Some((content, size)) = self.read_record(bytes, 0)? else {
            return Ok(None);
        };
        if self.mode == Mode::G7291 {
            return Ok(Some(Frame {
                content,
                size,
                drops_half: false,
            }));
        }
        let second = self.read_record(bytes, size)?;
        Ok(second.map(|(second, size)| Frame::pair(content, second, size)))
    }

    /// The record at `offset`, and where it ends.
    fn read_record(self, bytes: &[u8], offset: usize) -> Result<Option<(Content, usize)>, Fault> {
        let Some(header) = Header::parse(bytes, offset, self.form)? else {
            return Ok(None);
        };
        if Mode::of(header)?.is_some_and(|mode| mode != self.mode) {
            let cause = Cause::MixedModes(header.bits, self.mode.milliseconds());
            return Err(header.fault_in_size(cause));
        }
        let bits = header.read_bits(bytes)?;
        Ok(bits.map(|bits| (bits.into(), header.end())))
    }
}

#[cfg(test)]
mod tests {
    use super::super::g192::ByteOrder;
    use super::*;

    const OCTETS: [u8; 80] = [0xa5; 80];

    /// The words of a good frame: the first `bits` of `OCTETS`.
    fn good(bits: usize) -> Vec<u16> {
        let words = [0x81, 0x7f, 0x81, 0x7f, 0x7f, 0x81, 0x7f, 0x81]
            .into_iter()
            .cycle();
        [0x6b21, bits as u16]
            .into_iter()
            .chain(words.take(bits))
            .collect()
    }

    fn speech(size: usize) -> Content {
        Content::Speech(OCTETS[..size].to_vec())
    }

    fn read(words: &[u16], form: Form) -> Vec<Content> {
        let stored = |word: &u16| match form {
            Form::Words(ByteOrder::Little) => word.to_le_bytes().to_vec(),
            Form::Words(ByteOrder::Big) => word.to_be_bytes().to_vec(),
            Form::Bytes => vec![*word as u8],
        };
        let file: Vec<u8> = words.iter().flat_map(stored).collect();
        let (reader, mut rest) = (Reader::for_file(&file, true).unwrap(), &file[..]);
        std::iter::from_fn(|| {
            let frame = reader.read(rest).unwrap()?;
            rest = &rest[frame.size..];
            Some(frame.content)
        })
        .collect()
    }

    const FORMS: [Form; 3] = [
        Form::Words(ByteOrder::Little),
        Form::Words(ByteOrder::Big),
        Form::Bytes,
    ];

    #[test]
    fn a_file_of_nothing_but_silence_has_frames_of_20_ms() {
        use Content::*;
        for form in FORMS {
            let expected = [Sid(vec![0xa5, 0xa4]), Untransmitted, Untransmitted];
            assert_eq!(read(&[good(15), good(0), good(0)].concat(), form), expected);
        }
    }

    #[test]
    fn a_good_sync_word_with_all_bits_zero_is_an_erasure() {
        let words = [good(240), vec![0x6b21, 240], vec![0; 240], good(240)].concat();
        for form in FORMS {
            assert_eq!(
                read(&words, form),
                [speech(30), Content::Erased, speech(30)]
            );
        }
    }

    #[test]
    fn an_erased_layer_leaves_the_layers_below_it() {
        // The default layers of the ITU's eid-ev, one between two rates, and a mark with no zeros.
        for (zeroed, expected) in [
            (0..160, Content::Erased),
            (160..240, speech(20)),
            (240..320, speech(30)),
            (320..480, speech(40)),
            (200..240, speech(20)),
            (0..0, Content::Erased),
        ] {
            let mut words = good(640);
            words[0] = 0x6b20;
            words[2..][zeroed].fill(0);
            assert_eq!(read(&words, FORMS[0]), [expected]);
        }
    }
}
