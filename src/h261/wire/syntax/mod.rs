//! The bitstream of H.261, from bits and codes up to GOBs and pictures.

pub mod bits;
mod blocks;
pub mod codes;
pub mod coefficients;
pub mod gob;
mod intra_gobs;
pub mod picture;
pub mod picture_header;
pub mod start_codes;
