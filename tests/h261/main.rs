//! H.261: packets, loss, other senders and files.

#[path = "../support/mod.rs"]
mod support;

mod files;
mod loss;
mod packets;
mod peers;
mod sdp;
