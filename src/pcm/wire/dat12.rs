//! The 12-bit nonlinear quantizer (RFC 3190, section 3, Table 1).
//!
//! Each row of the table halves the resolution of the row below it, and the negative rows are the
//! one's complement of the positive ones.

/// The 12-bit code of a 16-bit sample, with its sign extended.
#[inline(always)]
pub const fn compress(linear: i16) -> i16 {
    let sign = linear >> 15;
    let magnitude = linear ^ sign;
    let shift = 7_u32.saturating_sub(magnitude.leading_zeros());
    ((magnitude >> shift) + ((shift as i16) << 8)) ^ sign
}

/// The 16-bit sample of a code. The RFC gives no expansion. Like FFmpeg and libdv, this takes the
/// end of the code's interval that is nearest to zero.
#[inline(always)]
pub const fn expand(code: i16) -> i16 {
    let sign = code >> 15;
    let magnitude = code ^ sign;
    let shift = ((magnitude >> 8) as u16).saturating_sub(1);
    ((magnitude - ((shift as i16) << 8)) << shift) ^ sign
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::pcm::dat12 as table_1;

    #[test]
    fn every_sample_is_compressed_by_table_1() {
        assert!(
            (i16::MIN..=i16::MAX)
                .all(|sample| i32::from(compress(sample)) == table_1(sample.into()))
        );
    }

    #[test]
    fn every_code_expands_to_the_end_of_its_interval_nearest_zero() {
        // These are the values of FFmpeg and libdv.
        assert_eq!([0x7ff, -0x7ff, -0x800].map(expand), [32704, -32641, -32705]);
        for code in -2048..2048 {
            let sample = i32::from(expand(code));
            assert_eq!(table_1(sample), i32::from(code));
            assert!(code == 0 || table_1(sample - sample.signum()) != i32::from(code));
        }
    }
}
