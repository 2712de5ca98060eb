//! Raw streams: `probe` recognises one, and `splitter` finds its pictures.

pub mod probe;
pub mod splitter;
