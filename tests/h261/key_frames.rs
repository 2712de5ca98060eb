//! Which pictures are key frames, where the encoder does not say.

use gst::BufferFlags;

use crate::support::h261::*;
use crate::support::rtp::Rtp;
use crate::support::*;

#[test]
fn one_macroblock_that_is_skipped_or_not_intra_makes_no_key_frame() {
    let is_key = |bits: &str| {
        let packet = Rtp::new(0, 0, 90000, &Header::default().payload(bits)).marked();
        let output = Receiver::Concealing.pictures(&[packet]);
        !output[0].flags().contains(BufferFlags::DELTA_UNIT)
    };
    for seed in 0..40 {
        let mut rng = Rng(seed);
        let picture = Style::random(&mut rng).intra().picture(&mut rng, 0);
        assert!(is_key(&picture.bits), "seed {seed}");
        let block = rng.pick(&picture.macroblocks);
        // Nothing, and a macroblock with a vector of zeros and no coefficients.
        for other in ["", "100111"] {
            let bits = [
                &picture.bits[..block.start],
                other,
                &picture.bits[block.end..],
            ]
            .concat();
            assert!(!is_key(&bits), "seed {seed}");
        }
    }
}
