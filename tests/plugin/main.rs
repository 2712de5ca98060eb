//! What holds for every format, and for the plugin as a whole.

#[path = "../support/mod.rs"]
mod support;

mod applications;
mod autoplugging;
mod bad_input;
mod base_classes;
mod captures;
mod counters;
mod diagnosis;
mod differential;
mod docs;
mod examples;
mod installation;
mod interop;
mod life_cycle;
mod limits;
mod live_time;
mod logger;
mod names;
mod offer_answer;
mod order;
mod payload_types;
mod payloader_logs;
mod real_use;
mod recording;
mod soak;
mod sources;
mod stalls;
mod timeline;
mod trick_modes;
