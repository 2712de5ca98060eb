//! Recognises raw H.261 files by their content.

use gst::{TypeFindProbability, glib};

use super::caps;
use super::wire::file::probe;
use crate::base::parsing::peek_up_to;

/// As much as `typefind` collects from a source that cannot seek.
const PROBE_SIZE: u32 = 128 << 10;

pub fn register_type_finder(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    gst::TypeFind::register(
        Some(plugin),
        caps::MEDIA_TYPE,
        gst::Rank::SECONDARY,
        Some("h261,261,p64"),
        Some(&caps::any()),
        |finder| {
            let data = peek_up_to(finder, PROBE_SIZE).unwrap_or_default();
            if let Some(start) = probe::find_stream(&data) {
                // What comes first may be the header of a container, whose own finder must win.
                let probability = if data[..start].iter().all(|byte| *byte == 0) {
                    TypeFindProbability::NearlyCertain
                } else {
                    TypeFindProbability::Possible
                };
                finder.suggest(probability, &caps::any());
            }
        },
    )
}
