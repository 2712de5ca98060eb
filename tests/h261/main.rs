//! H.261: packets, loss, other senders and files.

#[path = "../support/mod.rs"]
mod support;

mod containers;
mod files;
mod loss;
mod packets;
mod peers;
mod sdp;
mod type_finding;
