//! H.261: packets, loss, other senders and files.

#[path = "../support/mod.rs"]
mod support;

mod concealment;
mod containers;
mod extensions;
mod files;
mod loss;
mod packets;
mod peers;
mod playback;
mod quirks;
mod recording;
mod sdp;
mod type_finding;
