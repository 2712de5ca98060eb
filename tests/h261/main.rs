//! H.261: packets, loss, other senders and files.

#[path = "../support/mod.rs"]
mod support;

mod concealment;
mod containers;
mod extensions;
mod files;
mod first_picture;
mod hidden_loss;
mod loss;
mod other_codecs;
mod packets;
mod parser_callbacks;
mod peers;
mod playback;
mod quirks;
mod recording;
mod replacement_frames;
mod sdp;
mod type_finding;
