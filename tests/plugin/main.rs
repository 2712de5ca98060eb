//! What holds for every format, and for the plugin as a whole.

#[path = "../support/mod.rs"]
mod support;

mod autoplugging;
mod bad_input;
mod base_classes;
mod docs;
mod examples;
mod installation;
mod interop;
mod limits;
mod names;
mod real_use;
mod soak;
mod trick_modes;
