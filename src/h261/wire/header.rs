//! The four octets before the H.261 data of a packet (RFC 4587, section 4.1).

use std::ops::Range;

use super::syntax::bits::window;
use super::syntax::codes::{START_CODE_BITS, start_code, wrap_vector};
use super::syntax::gob::{FORBIDDEN_COMPONENT, GobState};

pub const HEADER_SIZE: usize = 4;

/// The V flag. It is always set, and the I flag never, which RFC 4587 allows for any stream.
const MAY_HAVE_VECTORS: u32 = 1 << 24;

/// A payload header. `sbit` and `ebit` are the unused bits of the first and last byte of data.
/// `state` is `None` for a packet that begins with a start code.
pub fn write(sbit: usize, ebit: usize, state: Option<GobState>) -> [u8; HEADER_SIZE] {
    let five_bits = |value: i8| u32::from(value.cast_unsigned() & 0x1f);
    let state = state.map_or(0, |state| {
        u32::from(state.gob) << 20
            | u32::from(state.address - 1) << 15
            | u32::from(state.quantizer) << 10
            | five_bits(state.vector[0]) << 5
            | five_bits(state.vector[1])
    });
    ((sbit as u32) << 29 | (ebit as u32) << 26 | MAY_HAVE_VECTORS | state).to_be_bytes()
}

/// Whether `payload` is a header that promises no data, as opposed to a packet that was cut.
pub fn is_blank(payload: &[u8]) -> bool {
    const HINT_FLAGS: u8 = 0b11;
    matches!(payload, [first, 0, 0, 0] if first & !HINT_FLAGS == 0)
}

/// A received payload, with its header read.
#[derive(Debug, Clone)]
pub struct Payload<'a> {
    pub data: &'a [u8],
    /// The bits of `data` between SBIT and EBIT.
    pub range: Range<usize>,
    /// The decoder's state at the start of the packet. `None` if the header gives none, or an
    /// impossible one.
    pub state: Option<GobState>,
}

impl<'a> Payload<'a> {
    /// `None` if it holds no bit of H.261.
    pub fn parse(payload: &'a [u8]) -> Option<Self> {
        let (header, data) = payload.split_first_chunk::<HEADER_SIZE>()?;
        let header = u32::from_be_bytes(*header);
        let field = |shift: u32, width: u32| ((header >> shift) % (1 << width)) as u8;
        let range = field(29, 3).into()..(8 * data.len()).checked_sub(field(26, 3).into())?;
        let state = GobState {
            gob: field(20, 4),
            address: field(15, 5) + 1,
            quantizer: field(10, 5),
            vector: [5, 0].map(|shift| wrap_vector(field(shift, 5).cast_signed())),
        };
        let is_possible =
            state.gob != 0 && state.quantizer != 0 && !state.vector.contains(&FORBIDDEN_COMPONENT);
        (!range.is_empty()).then_some(Self {
            data,
            range,
            state: is_possible.then_some(state),
        })
    }

    /// Whether its very first bits are a picture start code.
    pub fn begins_picture(&self) -> bool {
        self.range.len() >= START_CODE_BITS
            && window(self.data, self.range.start) >> (64 - START_CODE_BITS) == start_code(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::h261::Header;

    #[test]
    fn the_fields_are_those_of_section_4_1() {
        let header = Header {
            sbit: 3,
            v: 1,
            gobn: 12,
            mbap: 31,
            quant: 9,
            mvd: [-15, 2],
            ..Header::default()
        };
        let state = GobState {
            gob: 12,
            address: 32,
            quantizer: 9,
            vector: [-15, 2],
        };
        let bytes = header.payload("1010101");
        assert_eq!(write(3, 6, Some(state)), bytes[..HEADER_SIZE]);
        let payload = Payload::parse(&bytes).unwrap();
        assert_eq!((payload.range, payload.state), (3..10, Some(state)));
    }

    #[test]
    fn a_state_that_h261_forbids_is_left_out() {
        for (gobn, quant, mvd) in [(0, 9, [0, 0]), (1, 0, [0, 0]), (1, 9, [0, -16])] {
            let bytes = Header {
                gobn,
                quant,
                mvd,
                ..Header::default()
            }
            .payload("1");
            assert_eq!(Payload::parse(&bytes).unwrap().state, None);
        }
    }
}
